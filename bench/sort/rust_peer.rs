//! Rust's stable sort, for the benchmark to load. Each comparison is compiled into its sort.

#[repr(C)]
pub struct Pair(i32, i32);

#[repr(C)]
pub struct Row([u64; 8]);

#[repr(C)]
pub struct Text(*const u8, usize);

/// The items are the caller's. Only indices use `keys`, which they point into.
macro_rules! export {
    ($name:ident, $item:ty, |$items:ident, $keys:ident| $sort:expr) => {
        #[no_mangle]
        pub unsafe extern "C" fn $name(first: *mut $item, size: usize, $keys: *const u64) {
            let $items = std::slice::from_raw_parts_mut(first, size);
            $sort
        }
    };
}

export!(sort_words, u64, |items, _keys| items.sort());
export!(sort_twenties, u64, |items, _keys| items.chunks_mut(20).for_each(<[u64]>::sort));
export!(sort_doubles, f64, |items, _keys| items
    .sort_by(|a, b| if a < b { std::cmp::Ordering::Less } else { std::cmp::Ordering::Greater }));
export!(sort_pairs, Pair, |items, _keys| items.sort_by_key(|pair| (pair.0, pair.1)));
export!(sort_rows, Row, |items, _keys| items.sort_by_key(|row| row.0[0]));
export!(sort_texts, Text, |items, _keys| items
    .sort_by_key(|text| std::slice::from_raw_parts(text.0, text.1)));
export!(sort_indices, u32, |items, keys| items.sort_by_key(|&i| *keys.add(i as usize)));
