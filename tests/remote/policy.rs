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
fn enrol(store: &Store, role: &str, has_v2: bool) -> [String; 2] {
    let page = std::fs::read_to_string(repository("docs/sharing.md")).unwrap();
    let text = page.split("```json").nth(1).and_then(|rest| rest.split("```").next()).unwrap();
    let mut policy: Value = serde_json::from_str(text).unwrap();
    let is_meant = |statement: &mut Value| {
        let principal = statement.as_object_mut().unwrap().remove("Principal").unwrap();
        principal.to_string().contains(&format!("role/{role}\""))
    };
    policy["Statement"].as_array_mut().unwrap().retain_mut(is_meant);
    assert_ne!(policy["Statement"], json!([]));

    let (name, policy) =
        (("UserName", role), policy.to_string().replace("/v2/", if has_v2 { "/v2/" } else { "/none/" }));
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
    let [release, branch] = ["ci-main", "ci-pr"].map(|role| enrol(&store, role, true));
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

#[test]
fn results_go_to_the_first_format_where_the_policy_refuses_the_second_and_data_goes_nowhere() {
    let Some(store) = Store::moto() else { return };
    store.http("PUT", "acme-builds", b"");
    let [release, developer] = [enrol(&store, "ci-main", false), enrol(&store, "developer", true)];
    store.http("POST", "moto-api/reset-auth", b"0");
    for ([id, secret], scope, folder) in [(developer, "dev", "v2/scopes/dev"), (release, "main", "v1/main")] {
        let user = || {
            let user = store.user(&super::one_rule("out", &format!("yes {scope} | head -c 3M > out"))).scope(scope);
            let user = user.with("OX_CACHE_REMOTE", "s3://acme-builds/ox").with("OX_LOG", "debug");
            user.with("AWS_ACCESS_KEY_ID", &id).with("AWS_SECRET_ACCESS_KEY", &secret)
        };
        let ann = user();
        ann.ox("run").assert_ran(["make"]).assert_calm().assert_says(&format!("put {folder}/records/"));
        user().ox("run").assert_restored(["make"]).assert_calm();
        ann.write("raw", scope);
        ann.ox("track raw").assert_ok();
        let pushed = ann.ox("push");
        _ = if scope == "dev" { pushed.assert_calm() } else { pushed.assert_fails(["`raw` is not pushed", "denied"]) };
    }
}
