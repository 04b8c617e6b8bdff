//! Hashes of input files, for reports and campaign logs.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use sha2::{Digest, Sha256};

/// The SHA-256 of a file, in hexadecimal. It fails for a pipe, which has been read already.
pub(crate) fn sha256(path: &Path) -> io::Result<String> {
    if path == Path::new("-") || !path.metadata()?.is_file() {
        return Err(io::ErrorKind::NotSeekable.into());
    }
    let (mut file, mut hasher) =
        (BufReader::with_capacity(1 << 16, File::open(path)?), Sha256::new());
    while let block @ [_, ..] = file.fill_buf()? {
        let length = block.len();
        hasher.update(block);
        file.consume(length);
    }
    Ok(hex(&hasher.finalize()))
}

pub(crate) fn sha256_of_text(text: &str) -> String {
    hex(&Sha256::digest(text))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
