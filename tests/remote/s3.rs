//! S3 as the AWS command line reaches it: profiles, sources of credentials, regions and endpoints.

use super::mock::{Act, Mock};
use super::servers::{PASSWORD, Store};
use super::{BOTH, CHAIN, User};
use std::sync::{Arc, Mutex};

/// A user whose `~/.aws/config` holds this.
fn with_config(user: User, config: &str) -> User {
    let file = user.outside("config");
    user.write(&file, config.replace("KEYS", &format!("aws_access_key_id = ann\naws_secret_access_key = {PASSWORD}")));
    user.with("AWS_CONFIG_FILE", file.display())
}

/// A user of a bucket on the mock, and the heads of the requests that it gets.
fn on_mock(mock: &Mock, policy: impl Fn(&str) -> Act + Send + Sync + 'static) -> (User, Arc<Mutex<Vec<String>>>) {
    let heads = Arc::new(Mutex::new(Vec::new()));
    let noted = heads.clone();
    mock.act(move |head| {
        noted.lock().unwrap().push(head.to_owned());
        if head.starts_with("HEAD") { Act::Answer(404, "", String::new()) } else { policy(head) }
    });
    let user = User::new(CHAIN).with("OX_CACHE_REMOTE", "s3://bucket/team");
    (user.with("AWS_ENDPOINT_URL", format!("http://{}", mock.socket)), heads)
}

fn with_keys(user: User) -> User {
    user.with("AWS_ACCESS_KEY_ID", "ann")
        .with("AWS_SECRET_ACCESS_KEY", PASSWORD)
        .with("AWS_SESSION_TOKEN", "secret-token")
}

#[test]
fn each_kind_of_profile_reaches_a_store_that_checks_secrets() {
    let Some(store) = Store::minio() else { return };
    let program =
        format!(r#"sh -c 'echo "$0"' '{{"Version": 1, "AccessKeyId": "ann", "SecretAccessKey": "{PASSWORD}"}}'"#);
    let config = format!(
        "[default]\nKEYS\nregion = eu-west-1\n\
         [profile far]\nKEYS\nregion = us-west-2\ns3 =\n  addressing_style = virtual\n\
         [profile \"by program\"]\n  region = eu-west-1\n  aws_access_key_id = old\n  aws_secret_access_key = old\n  credential_process = {program}\n\
         [profile role]\nregion = eu-west-1\nrole_arn = arn:aws:iam::1:role/any\nsource_profile = default\n\
         [profile wrong]\naws_access_key_id = ann\naws_secret_access_key = not-the-secret\nregion = eu-west-1\n\
         [profile broken]\ncredential_process = sh -c 'echo the vault is locked >&2; exit 1'\n"
    );
    let user = |profile| with_config(store.user(CHAIN), &config).with("AWS_PROFILE", profile);
    user("").ox("run").assert_ran(BOTH).assert_calm();
    for profile in ["far", "by program", "role"] {
        user(profile).ox("run").assert_ran_nothing().assert_calm();
    }
    user("role").ox("gc --remote --max-cache-size 0").assert_says("Removed 2 results");
    for (profile, says) in
        [("wrong", "SignatureDoesNotMatch"), ("broken", "the vault is locked"), ("absent", "no AWS profile")]
    {
        user(profile).ox("run").assert_ran(BOTH).assert_warned_once(says).assert_silent_on(PASSWORD);
    }
    store
        .user(CHAIN)
        .ox("run")
        .assert_warned_once("no credentials were found")
        .assert_says("AWS_EC2_METADATA_DISABLED=false");
}

#[test]
fn a_public_bucket_is_read_without_credentials() {
    let mock = Mock::new();
    with_keys(on_mock(&mock, |_| Act::Serve).0).ox("run").assert_ran(BOTH).assert_calm();
    let (user, heads) = on_mock(&mock, |_| Act::Serve);
    user.ox("run").assert_ran_nothing().assert_calm();
    assert!(heads.lock().unwrap().iter().all(|head| !head.contains("authorization")));
}

#[test]
fn a_given_endpoint_stays_as_it_is_when_the_bucket_is_in_another_region() {
    let mock = Mock::new();
    let (user, heads) = on_mock(&mock, |head| match head.contains("/eu-west-1/s3/") {
        true => Act::Serve,
        false => Act::Answer(301, "x-amz-bucket-region: eu-west-1\r\n", String::new()),
    });
    // The bucket has the name with which the endpoint's host begins.
    let config = format!(
        "[default]\nKEYS\nservices = own\n[services own]\ns3 =\n  endpoint_url = http://{}/below/",
        mock.socket
    );
    let user = with_config(user, &config).with("AWS_ENDPOINT_URL", "").with("OX_CACHE_REMOTE", "s3://127/team");
    user.ox("run").assert_ran(BOTH).assert_calm();
    assert!(heads.lock().unwrap().iter().all(|head| head.contains(" /below/127/team/")), "{heads:?}");
}

#[test]
fn a_refusal_carries_the_services_own_code() {
    let mock = Mock::new();
    let expired = "<Error><Code>ExpiredToken</Code><Message>It &amp; all else has expired.</Message></Error>";
    let (user, _) = on_mock(&mock, move |_| Act::Answer(400, "", expired.into()));
    with_keys(user).ox("run").assert_warned_once("(ExpiredToken: It & all else has expired)");

    mock.act(|_| {
        Act::Answer(403, "", r#"{"error": {"message": "Pay", "errors": [{"reason": "accountDisabled"}]}}"#.into())
    });
    let user = User::new(CHAIN).with("OX_CACHE_REMOTE", "gs://bucket").with("STORAGE_EMULATOR_HOST", mock.socket);
    user.ox("run").assert_warned_once("(accountDisabled: Pay)");
}

#[test]
fn no_credential_follows_a_redirect_to_another_host_even_on_a_later_step() {
    let (mock, other) = (Mock::new(), Mock::new());
    let (_, heads) =
        on_mock(
            &other,
            |head| if head.contains("/first ") { Act::Redirect(307, "/second".into()) } else { Act::Serve },
        );
    let there = format!("http://{}/first", other.socket);
    let (user, _) = on_mock(&mock, move |_| Act::Redirect(307, there.clone()));
    with_keys(user).ox("run --remote-mode read").assert_ran(BOTH);
    mock.user(CHAIN).with("OX_CACHE_TOKEN", "secret-token").ox("run --remote-mode read").assert_ran(BOTH);
    assert!(other.count("GET", "/second") > 1);
    assert!(heads.lock().unwrap().iter().all(|head| !head.contains("secret-token") && !head.contains("authorization")));
}

#[test]
fn a_web_identity_and_a_session_of_single_sign_on_give_credentials() {
    let mock = Mock::new();
    let of_role = "<AccessKeyId>GIVEN</AccessKeyId><SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken>\
                   <Expiration>2999-01-01T00:00:00Z</Expiration>";
    let of_portal = r#"{"roleCredentials": {"accessKeyId": "GIVEN", "secretAccessKey": "s", "sessionToken": "t", "expiration": 32000000000000}}"#;
    for profile in [
        "role_arn = arn:aws:iam::1:role/ci\nweb_identity_token_file = ~/token",
        "sso_start_url = start\nsso_region = eu-west-1\nsso_account_id = 1\nsso_role_name = r",
    ] {
        let (user, heads) = on_mock(&mock, move |head| match head {
            _ if head.starts_with("POST / ") => Act::Answer(200, "", of_role.into()),
            _ if head.starts_with("GET /federation/") => Act::Answer(200, "", of_portal.into()),
            _ => Act::Serve,
        });
        user.sh(r#"echo t > ../token; mkdir -p ../.aws/sso/cache
                   echo '{"accessToken": "t", "expiresAt": "2999-01-01T00:00:00Z"}' > ../.aws/sso/cache/$(printf start | sha1sum | head -c 40).json"#);
        let home = user.outside("");
        with_config(user, &format!("[default]\n{profile}")).with("HOME", home.display()).ox("run").assert_calm();
        assert!(heads.lock().unwrap().last().unwrap().contains("Credential=GIVEN/"), "{heads:?}");
    }
}
