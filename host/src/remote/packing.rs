//! Compression. Making a context takes longer than using it on a small object, so they are kept.

use crate::sync::lock;
use std::sync::Mutex;
use zstd::bulk::{Compressor, Decompressor};

fn borrow<C, T>(idle: &Mutex<Vec<C>>, make: fn() -> std::io::Result<C>, act: impl FnOnce(&mut C) -> T) -> Option<T> {
    let known = lock(idle).pop();
    let mut context = known.or_else(|| make().ok())?;
    let result = act(&mut context);
    lock(idle).push(context);
    Some(result)
}

/// Compresses into one zstd frame, which states its size.
pub fn pack(plain: &[u8]) -> Option<Vec<u8>> {
    static IDLE: Mutex<Vec<Compressor>> = Mutex::new(Vec::new());
    borrow(&IDLE, || Compressor::new(1), |context| context.compress(plain))?.ok()
}

/// Decompresses into `plain`. This fails unless `packed` fills it exactly.
pub fn unpack(packed: &[u8], plain: &mut [u8]) -> Option<()> {
    static IDLE: Mutex<Vec<Decompressor>> = Mutex::new(Vec::new());
    let size = borrow(&IDLE, Decompressor::new, |context| context.decompress_to_buffer(packed, plain))?.ok()?;
    (size == plain.len()).then_some(())
}

/// Decompresses a frame that states its size, unless that is above `limit`.
pub fn unpack_up_to(packed: &[u8], limit: usize) -> Option<Vec<u8>> {
    let size = zstd::zstd_safe::get_frame_content_size(packed).ok()?.filter(|size| *size <= limit as u64)?;
    let mut plain = vec![0; size as usize];
    unpack(packed, &mut plain).map(|()| plain)
}
