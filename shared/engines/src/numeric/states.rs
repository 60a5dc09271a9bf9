//! Markings packed into a few words each, and numbered as they are found.

use hashbrown::HashTable;
use sanderling_model::Network;

/// Where a slot is in a packed marking.
#[derive(Clone, Copy, Default)]
struct Field {
    word: u32,
    shift: u32,
    mask: u64,
    least: i64,
}

pub(super) struct Packing {
    slots: Vec<usize>,
    /// For each slot of the network. One that is not packed has an empty mask.
    fields: Vec<Field>,
    pub words: usize,
}

impl Packing {
    /// Of these slots, and so many spare words at the end.
    pub fn new(network: &Network, slots: &[usize], spare: usize) -> Self {
        let (mut fields, mut word, mut used) =
            (vec![Field::default(); network.initial().len()], 0, 0);
        for &slot in slots {
            let (least, most) =
                network.place(network.owner(slot)).domain.bounds().unwrap_or((i64::MIN, i64::MAX));
            let bits = (64 - most.abs_diff(least).leading_zeros()).max(1);
            if used + bits > 64 {
                (word, used) = (word + 1, 0);
            }
            fields[slot] = Field { word, shift: used, mask: u64::MAX >> (64 - bits), least };
            used += bits;
        }
        Self { slots: slots.into(), fields, words: word as usize + 1 + spare }
    }

    pub fn has(&self, slot: usize) -> bool {
        self.fields[slot].mask != 0
    }

    #[inline]
    pub fn set(&self, key: &mut [u64], slot: usize, value: i64) {
        let Field { word, shift, mask, least } = self.fields[slot];
        let word = &mut key[word as usize];
        *word = *word & !(mask << shift) | (value.wrapping_sub(least) as u64 & mask) << shift;
    }

    pub fn pack(&self, marking: &[i64], key: &mut [u64]) {
        self.slots.iter().for_each(|&slot| self.set(key, slot, marking[slot]));
    }

    #[inline]
    pub fn unpack(&self, key: &[u64], marking: &mut [i64]) {
        for &slot in &self.slots {
            let Field { word, shift, mask, least } = self.fields[slot];
            marking[slot] = least.wrapping_add((key[word as usize] >> shift & mask) as i64);
        }
    }
}

pub(super) struct States {
    words: usize,
    keys: Vec<u64>,
    numbers: HashTable<u32>,
}

#[inline]
fn hash(key: &[u64]) -> u64 {
    key.iter().fold(0, |hash, word| {
        let product = u128::from(hash ^ word) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    })
}

impl States {
    pub fn new(words: usize) -> Self {
        Self { words, keys: Vec::new(), numbers: HashTable::new() }
    }

    pub fn len(&self) -> usize {
        self.numbers.len()
    }

    pub fn bytes(&self) -> usize {
        8 * self.keys.len() + 5 * self.numbers.capacity()
    }

    #[inline]
    pub fn key(&self, state: usize) -> &[u64] {
        &self.keys[state * self.words..][..self.words]
    }

    /// The number of a marking, which is added if it is new.
    #[inline]
    pub fn number(&mut self, key: &[u64]) -> u32 {
        let (Self { words, keys, numbers }, own) = (self, hash(key));
        let of = |state: &u32| *state as usize * *words..(*state as usize + 1) * *words;
        // Comparing word by word is quicker than a call for the one or two that there usually are.
        let is_same = |state: &u32| keys[of(state)].iter().zip(key).all(|(a, b)| a == b);
        numbers.find(own, is_same).copied().unwrap_or_else(|| {
            let state = numbers.len() as u32;
            keys.extend_from_slice(key);
            numbers.insert_unique(own, state, |state| hash(&keys[of(state)]));
            state
        })
    }
}
