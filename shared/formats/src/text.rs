//! Reads a file as text, in whichever encoding it was saved.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use sanderling_model::Diagnostic;

/// The largest file that is read, and the most text in all files of one run.
pub const MAX_FILE_BYTES: usize = 16 << 20;

pub(crate) fn read(path: &Path) -> Result<String, Diagnostic> {
    let failed =
        |reason: String| Diagnostic::new(format!("cannot read {}: {reason}", path.display()));
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| failed(error.to_string()))?;
    if bytes.len() > MAX_FILE_BYTES {
        return Err(failed(format!("it is past the limit of {} MiB", MAX_FILE_BYTES >> 20)));
    }
    decode(&bytes).ok_or_else(|| failed("it is not a text file".into()).hint("save it as UTF-8"))
}

/// The text with `\n` for every line ending, or `None` for binary data.
pub fn decode(bytes: &[u8]) -> Option<String> {
    let guess = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((guess, 0));
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..])?;
    let text = text.trim_end_matches('\x1a').replace("\r\r\n", "\n").replace("\r\n", "\n");
    (!text.contains('\0')).then(|| text.replace('\r', "\n"))
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn every_usual_encoding_gives_the_same_text() {
        let utf16 =
            |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        let saved: [Vec<u8>; 6] = [
            "// é\r\nx".into(),
            "\u{feff}// é\rx".into(),
            b"// \xe9\nx".into(),
            utf16("\u{feff}// é\r\nx", u16::to_le_bytes),
            utf16("// é\nx", u16::to_le_bytes),
            utf16("// é\nx", u16::to_be_bytes),
        ];
        for bytes in saved {
            assert_eq!(decode(&bytes).as_deref(), Some("// é\nx"));
        }
        assert_eq!(decode(b"PK\x03\x04\0\0"), None);
    }
}
