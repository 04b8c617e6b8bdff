//! A model in a process of its own, which gets its calls over a socket on its standard input.
//! `cpp/include/derate/ip/program.hpp` has the other half.

use std::io::{self, BufReader, Read, Write};
use std::mem::offset_of;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use bytemuck::{Pod, Zeroable};

use super::{Message, ModelCall, Op, Server, check_version};
use crate::error::{Error, Result};

/// How long a program may take to greet us.
const START_TIMEOUT: Duration = Duration::from_secs(30);
/// How long one that has closed its socket may take to end.
const EXIT_TIMEOUT: Duration = Duration::from_secs(2);
/// The most bytes in a message.
const MAX_BYTES: u64 = 1 << 30;

/// A [`Message`] on the socket.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct WireFrame {
    op: u32,
    index: u32,
    value: u64,
    time: u64,
    /// Bytes that follow it.
    input_size: u64,
    /// Bytes that follow its answer.
    output_size: u64,
}

// The C++ side asserts the same.
const _: () = assert!(size_of::<WireFrame>() == 40 && offset_of!(WireFrame, input_size) == 24);

pub(super) struct ModelProcess {
    child: Child,
    socket: BufReader<UnixStream>,
}

impl ModelProcess {
    pub(super) fn start(path: &Path) -> Result<Self> {
        let fix = "give an executable that calls derate::ip::serve(), or remove `program`";
        let mut program =
            Self::spawn(path).map_err(|error| Error::io("run", path, &error).fix(fix))?;
        match program.greeting() {
            Ok(greeting) if greeting.op == Op::Describe => check_version(greeting.index)?,
            _ => return Err(program.ended().during("it never answered").fix(fix)),
        }
        Ok(program)
    }

    fn spawn(path: &Path) -> io::Result<Self> {
        let (ours, theirs) = UnixStream::pair()?;
        let mut command = Command::new(path);
        command.stdin(OwnedFd::from(theirs)).stdout(io::stderr());
        let child = command.env("SYSTEMC_DISABLE_COPYRIGHT_MESSAGE", "1").spawn()?;
        Ok(Self { child, socket: BufReader::new(ours) })
    }

    fn greeting(&mut self) -> io::Result<Message> {
        self.socket.get_ref().set_read_timeout(Some(START_TIMEOUT))?;
        let (greeting, ..) = self.receive()?;
        self.socket.get_ref().set_read_timeout(None)?;
        Ok(greeting)
    }

    /// Makes a call, and serves its requests. After an error, [`ended`](Self::ended) says why.
    pub(super) fn call(&mut self, call: &mut ModelCall, server: &mut Server) -> io::Result<()> {
        self.send(call.message, call.input, call.output.len())?;
        loop {
            let (mut request, input, mut room) = self.receive()?;
            if request.op == Op::Done {
                call.message = request;
                return input.as_slice().read_exact(call.output);
            }
            if !server.serve(&mut request, &input, &mut room) {
                request.op = Op::Fail;
            }
            self.send(request, &room, 0)?;
        }
    }

    fn send(&mut self, message: Message, bytes: &[u8], room: usize) -> io::Result<()> {
        let Message { op, index, value, time } = message;
        let (input_size, output_size) = (bytes.len() as u64, room as u64);
        let frame = WireFrame { op: op.repr, index, value, time, input_size, output_size };
        self.socket.get_mut().write_all(&[bytemuck::bytes_of(&frame), bytes].concat())
    }

    /// A message, its bytes, and room for those of its answer.
    fn receive(&mut self) -> io::Result<(Message, Vec<u8>, Vec<u8>)> {
        let mut frame = WireFrame::zeroed();
        self.socket.read_exact(bytemuck::bytes_of_mut(&mut frame))?;
        let WireFrame { op, index, value, time, input_size, output_size } = frame;
        if input_size.max(output_size) > MAX_BYTES {
            let size = input_size.max(output_size);
            let cause = format!("a message has {size} bytes, and the limit is 1 GiB; send less");
            return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
        }
        let [mut bytes, room] = [input_size, output_size].map(|size| vec![0; size as usize]);
        self.socket.read_exact(&mut bytes)?;
        Ok((Message { op: Op { repr: op }, index, value, time }, bytes, room))
    }

    /// Why it has stopped answering.
    pub(super) fn ended(&mut self) -> Error {
        let deadline = Instant::now() + EXIT_TIMEOUT;
        while Instant::now() < deadline {
            if let Ok(Some(status)) = self.child.try_wait() {
                return Error::new(format!("the program ended with {status}"));
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        self.stop();
        Error::new("the program does not follow the protocol")
    }

    /// Either step fails only if the program is gone already.
    fn stop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}

impl Drop for ModelProcess {
    fn drop(&mut self) {
        self.stop();
    }
}
