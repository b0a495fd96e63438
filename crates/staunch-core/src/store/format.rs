//! The bytes of every stored value: a version, the fields in postcard, and a CRC-32 of both.

use super::StoreError;
use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// A type that is stored. Any change to its fields, or to their order, is a new version.
pub trait Format: Serialize + DeserializeOwned {
    /// What errors call it.
    const NAME: &'static str;
    /// The version that is written.
    const VERSION: u8;

    /// The bytes to store.
    fn encode(&self) -> Bytes {
        // Only a sequence of unknown length can fail, and no format has one.
        let mut bytes = postcard::to_extend(self, vec![Self::VERSION]).expect("a plain format");
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes.into_boxed_slice().into()
    }

    /// Reads what [`encode`](Self::encode) wrote.
    fn decode(bytes: &[u8]) -> Result<Self, StoreError> {
        let damaged = || StoreError::damaged(Self::NAME);
        let (checked, sum) = bytes.split_last_chunk().ok_or_else(damaged)?;
        let (&version, fields) = checked.split_first().ok_or_else(damaged)?;
        if version != Self::VERSION {
            return Err(StoreError::unknown_version(Self::NAME, version));
        }
        if crc32fast::hash(checked) != u32::from_le_bytes(*sum) {
            return Err(damaged());
        }
        match postcard::take_from_bytes(fields) {
            Ok((value, [])) => Ok(value),
            _ => Err(damaged()),
        }
    }
}
