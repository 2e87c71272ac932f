//! Numbers the distinct keys of a column as the threads of a rank meet them.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;

use super::key::Key;

#[derive(Debug, Default)]
pub(crate) struct Dictionary(Mutex<Contents>);

#[derive(Debug, Default)]
struct Contents {
    codes: FxHashMap<Key, u32>,
    /// Those of coders that have ended, for the next chunks, which mostly have the same keys.
    memories: Vec<Memory>,
}

/// Codes by the form in which a table stores their keys.
#[derive(Debug, Default)]
struct Memory {
    bytes: FxHashMap<Box<[u8]>, u32>,
    words: FxHashMap<(u8, i64), u32>,
    /// The last of the words, which a sorted table repeats.
    last: Option<((u8, i64), u32)>,
}

impl Dictionary {
    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn coder(&self) -> Coder<'_> {
        Coder {
            dictionary: self,
            memory: self.contents().memories.pop().unwrap_or_default(),
        }
    }

    /// The keys, by their codes.
    pub fn into_keys(self) -> Vec<Key> {
        let codes = std::mem::take(&mut self.contents().codes);
        let mut keys = vec![Key::Empty; codes.len()];
        codes
            .into_iter()
            .for_each(|(key, code)| keys[code as usize] = key);
        keys
    }
}

/// Gives one thread the codes of a column's keys.
#[derive(Debug)]
pub struct Coder<'a> {
    dictionary: &'a Dictionary,
    memory: Memory,
}

impl Coder<'_> {
    /// The code of `key`. It takes a lock, which the other methods need only for a new key.
    #[cold]
    pub fn code(&self, key: Key) -> u32 {
        let codes = &mut self.dictionary.contents().codes;
        let next = codes.len() as u32;
        *codes.entry(key).or_insert(next)
    }

    /// The code of the `key` that is stored as `bytes`. Equal bytes must give equal keys.
    #[inline]
    pub fn code_of_bytes(&mut self, bytes: &[u8], key: impl FnOnce() -> Key) -> u32 {
        if let Some(&code) = self.memory.bytes.get(bytes) {
            return code;
        }
        let code = self.code(key());
        self.memory.bytes.insert(bytes.into(), code);
        code
    }

    /// The same for a key that is stored as a type's number and 64 bits.
    #[inline]
    pub fn code_of_word(&mut self, word: (u8, i64), key: impl FnOnce() -> Key) -> u32 {
        if let Some((_, code)) = self.memory.last.filter(|(last, _)| *last == word) {
            return code;
        }
        let known = self.memory.words.get(&word).copied();
        let code = known.unwrap_or_else(|| {
            let code = self.code(key());
            self.memory.words.insert(word, code);
            code
        });
        self.memory.last = Some((word, code));
        code
    }
}

impl Drop for Coder<'_> {
    fn drop(&mut self) {
        self.dictionary
            .contents()
            .memories
            .push(std::mem::take(&mut self.memory));
    }
}
