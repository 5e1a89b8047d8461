//! Records and read sets as a remote holds them: compressed, tied to their name by a digest, and perhaps signed.

use super::packing::{pack, unpack};
use super::trust::{PublicKey, SigningKey, Trust};
use crate::store::decode_row;
use crate::sync::Gate;
use bstr::BString;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The largest size of a sealed object, compressed or not.
pub const LARGEST: usize = crate::limits::RECORD.most;

/// Limits how many large objects are unpacked at once.
static LARGE: Gate = Gate::new(2);

#[derive(Serialize, Deserialize)]
pub struct Sealed {
    body: BString,
    digest: [u8; 32],
    /// The signer's key, and its signature of `digest`.
    signature: Option<(PublicKey, BString)>,
}

/// The object's name holds its scope, its kind and its key, and the body holds the outputs.
fn digest(name: &str, body: &[u8]) -> [u8; 32] {
    blake3::Hasher::new_derive_key("ox 1 seal").update(name.as_bytes()).update(b"\0").update(body).finalize().into()
}

impl Sealed {
    /// Seals a value under an object's name. It is None if the result is too large.
    pub fn encode(value: &impl Serialize, name: &str, signer: Option<&SigningKey>) -> Option<Vec<u8>> {
        let body = postcard::to_stdvec(value).ok()?;
        let digest = digest(name, &body);
        let signature = signer.map(|signer| (signer.public(), signer.sign(&digest).into()));
        let plain = postcard::to_stdvec(&Self { body: body.into(), digest, signature }).ok()?;
        pack(&plain).filter(|_| plain.len() <= LARGEST)
    }

    /// Unpacks an object, unless it is damaged or was made for another name. It cannot expand beyond its stated size.
    pub fn decode(bytes: &[u8], name: &str) -> Option<Self> {
        let size = zstd::zstd_safe::get_frame_content_size(bytes).ok()?.filter(|size| *size <= LARGEST as u64)?;
        let _turn = (size > 1 << 20).then(|| LARGE.enter());
        let mut plain = vec![0; size as usize];
        unpack(bytes, &mut plain)?;
        let sealed: Self = postcard::from_bytes(&plain).ok()?;
        (sealed.digest == digest(name, &sealed.body)).then_some(sealed)
    }

    /// Decodes the value without checking who signed it.
    pub fn peek<T: DeserializeOwned>(&self) -> Option<T> {
        decode_row(&self.body)
    }

    /// Checks the signature and the trust rules. Gives the value with its label, or what is wrong with it.
    pub fn open<T: DeserializeOwned>(&self, trust: &Trust, scope: &str) -> Result<(T, String), &'static str> {
        if self.signature.as_ref().is_some_and(|(key, signature)| !key.has_signed(&self.digest, signature)) {
            return Err("has a wrong signature");
        }
        let label = Trust::label(scope, self.signature.as_ref().map(|(key, _)| *key));
        if !trust.accepts(&label) {
            return Err("is not signed by any of its `trusted_keys`");
        }
        Ok((self.peek().ok_or("is damaged")?, label))
    }
}
