//! `ox keygen`: a key pair for signing shared results. It is printed, and kept nowhere.

use super::flags::JsonFlag;
use super::output;
use crate::error::Result;
use crate::remote::SigningKey;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    json: JsonFlag,
}

pub fn run(args: Args) -> Result<()> {
    let secret = SigningKey::generate()?;
    let public = SigningKey::parse(&secret)?.public().to_string();
    if args.json.is_set {
        output::json(&serde_json::json!({"public_key": public, "secret_key": secret}));
    } else {
        output::line(format_args!(
            "Keep this secret, and give it only to the runs that may sign:\n\n  {}={secret}\n",
            SigningKey::VARIABLE
        ));
        output::line(format_args!(
            "Add this to the workflow's [cache]:\n\n  trusted_keys = {{ main = [\"{public}\"] }}"
        ));
    }
    Ok(())
}
