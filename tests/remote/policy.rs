//! The manual's bucket policy, on an S3 that checks signatures and rights.

use super::{BOTH, CHAIN, Store, User};
use crate::support::repository;
use serde_json::{Value, json};

fn iam(store: &Store, fields: &[(&str, &str)]) -> String {
    let body = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
    let signer =
        "AWS4-HMAC-SHA256 Credential=dummy/20200101/us-east-1/iam/aws4_request, SignedHeaders=host, Signature=0";
    store.request("POST", "", [signer, "application/x-www-form-urlencoded"], body.as_bytes())
}

/// The id and the secret of a new user with the rights of this role. moto reads only a user's own policies, so the
/// bucket's statements that name the role become those.
fn enrol(store: &Store, role: &str) -> [String; 2] {
    let page = std::fs::read_to_string(repository("docs/sharing.md")).unwrap();
    let text = page.split("```json").nth(1).and_then(|rest| rest.split("```").next()).unwrap();
    let mut policy: Value = serde_json::from_str(text).unwrap();
    let is_meant = |statement: &mut Value| {
        let principal = statement.as_object_mut().unwrap().remove("Principal").unwrap();
        principal.to_string().contains(&format!("role/{role}\""))
    };
    policy["Statement"].as_array_mut().unwrap().retain_mut(is_meant);
    assert_ne!(policy["Statement"], json!([]));

    let (name, policy) = (("UserName", role), policy.to_string());
    iam(store, &[("Action", "CreateUser"), name]);
    iam(store, &[("Action", "PutUserPolicy"), name, ("PolicyName", "cache"), ("PolicyDocument", &policy)]);
    let key = iam(store, &[("Action", "CreateAccessKey"), name]);
    let field = |name: &str| key.split(&format!("<{name}>")).nth(1)?.split('<').next().map(String::from);
    ["AccessKeyId", "SecretAccessKey"].map(|name| field(name).unwrap())
}

#[test]
fn under_the_manuals_policy_a_pull_request_reads_main_and_cannot_write_to_it() {
    let Some(store) = Store::moto() else { return };
    store.http("PUT", "acme-builds", b"");
    let [release, branch] = ["ci-main", "ci-pr"].map(|role| enrol(&store, role));
    // From here on, every request is checked.
    store.http("POST", "moto-api/reset-auth", b"0");
    let user = |[id, secret]: &[String; 2], scope: &str, input: &str| -> User {
        let user = store.user(CHAIN).scope(scope).with("OX_CACHE_REMOTE", "s3://acme-builds/ox");
        user.write("in.txt", input);
        user.with("AWS_ACCESS_KEY_ID", id).with("AWS_SECRET_ACCESS_KEY", secret)
    };
    user(&release, "main", "one").ox("run").assert_ran(BOTH).assert_calm();
    user(&branch, "pr-1", "one").ox("run").assert_ran_nothing().assert_calm();
    user(&branch, "pr-1", "two").ox("run").assert_ran(BOTH).assert_calm();
    user(&branch, "pr-1", "two").ox("run").assert_ran_nothing().assert_calm();

    // `ox gc --remote` cannot be tried: moto miscalculates the signature of a query with a plain `/` in it.
    user(&branch, "main", "two").ox("run").assert_ran(BOTH).assert_warned_once("access is denied");
    user(&release, "main", "two").ox("run").assert_ran(BOTH).assert_calm();

    let [id, secret] = release;
    for wrong in [[id, "wrong".into()], ["AKIAUNKNOWN".into(), secret]] {
        let run = user(&wrong, "main", "one").ox("run").assert_ran(BOTH);
        run.assert_warned_once("access is denied").assert_silent_on(&wrong[1]);
    }
}
