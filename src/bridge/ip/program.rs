//! A model in a process of its own. `cpp/include/derate/ip/program.hpp` has the other half.

use std::io::{self, BufReader, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use bytemuck::{Pod, Zeroable};

use super::{Message, Op, Server, check_version};
use crate::error::{Error, Result};

/// How long a program may take to greet us.
const STARTING: Duration = Duration::from_secs(30);
/// How long one that has closed its socket may take to end.
const ENDING: Duration = Duration::from_secs(2);
/// The most bytes in a message.
const MAX_BYTES: u64 = 1 << 30;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct WireFrame {
    op: u32,
    index: u32,
    value: u64,
    time: u64,
    /// Bytes that follow it.
    carried: u64,
    /// Bytes that follow its answer.
    room: u64,
}

pub(super) struct ModelProcess {
    child: Child,
    socket: BufReader<UnixStream>,
}

impl ModelProcess {
    pub(super) fn start(path: &Path) -> Result<Self> {
        let unfit = |error: Error| {
            error.fix("it must be an executable that calls derate::ip::serve(), or lose `program`")
        };
        let mut program =
            Self::spawn(path).map_err(|error| unfit(Error::io("run", path, &error)))?;
        match program.greeting() {
            Ok(greeting) if greeting.op == Op::Describe => check_version(greeting.index)?,
            _ => return Err(unfit(program.ended().during("it never answered"))),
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
        self.socket.get_ref().set_read_timeout(Some(STARTING))?;
        let (greeting, ..) = self.receive()?;
        self.socket.get_ref().set_read_timeout(None)?;
        Ok(greeting)
    }

    pub(super) fn call(
        &mut self,
        message: &mut Message,
        bytes: (&[u8], &mut [u8]),
        server: &mut Server<'_>,
    ) -> Result<()> {
        self.converse(message, bytes, server).map_err(|_| self.ended())
    }

    fn converse(
        &mut self,
        message: &mut Message,
        (input, output): (&[u8], &mut [u8]),
        server: &mut Server<'_>,
    ) -> io::Result<()> {
        self.send(*message, input, output.len())?;
        loop {
            let (mut request, carried, mut room) = self.receive()?;
            if request.op == Op::Done {
                *message = request;
                return carried.as_slice().read_exact(output);
            }
            if !server.serve(&mut request, &carried, &mut room) {
                request.op = Op::Fail;
            }
            self.send(request, &room, 0)?;
        }
    }

    fn send(&mut self, message: Message, bytes: &[u8], room: usize) -> io::Result<()> {
        let Message { op, index, value, time } = message;
        let (carried, room) = (bytes.len() as u64, room as u64);
        let frame = WireFrame { op: op.repr, index, value, time, carried, room };
        self.socket.get_mut().write_all(&[bytemuck::bytes_of(&frame), bytes].concat())
    }

    /// A message, its bytes, and room for those of its answer.
    fn receive(&mut self) -> io::Result<(Message, Vec<u8>, Vec<u8>)> {
        let mut frame = WireFrame::zeroed();
        self.socket.read_exact(bytemuck::bytes_of_mut(&mut frame))?;
        let WireFrame { op, index, value, time, carried, room } = frame;
        if carried.max(room) > MAX_BYTES {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let mut bytes = vec![0; carried as usize];
        self.socket.read_exact(&mut bytes)?;
        Ok((Message { op: Op { repr: op }, index, value, time }, bytes, vec![0; room as usize]))
    }

    /// Why it has stopped answering.
    fn ended(&mut self) -> Error {
        let deadline = Instant::now() + ENDING;
        while Instant::now() < deadline {
            if let Ok(Some(status)) = self.child.try_wait() {
                return Error::new(format!("the program ended with {status}"));
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        self.stop();
        Error::new("the program does not keep to the protocol")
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
