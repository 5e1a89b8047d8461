//! The sources of AWS credentials, in the order in which the AWS command line tries them.

use super::profile::{Profile, Settings};
use super::sts;
use crate::net::Client;
use crate::process::{self, Command, End, Launch};
use crate::remote::transport::Direct;
use crate::sync::lock;
use bstr::ByteSlice;
use opendal::HttpTransporter;
use reqsign_aws_v4::{Credential, ECSCredentialProvider, IMDSv2CredentialProvider, SSOCredentialProvider};
use reqsign_core::{Context, ProvideCredential, StaticEnv};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// How long a program may take to give credentials.
const PATIENCE: Duration = Duration::from_secs(50);
const LONGEST_CHAIN: usize = 16;

/// Credentials, or none if the source has none, or why it has failed.
type Found = Result<Option<Credential>, String>;

#[derive(Clone)]
pub struct Sources {
    settings: Arc<Settings>,
    client: Client,
    /// Those that showed that there are any. The sources are asked again when they expire.
    first: Arc<Mutex<Option<Credential>>>,
}

fn keys(id: Option<&str>, secret: Option<&str>, token: Option<&str>) -> Option<Credential> {
    let (access_key_id, secret_access_key) = (id?.into(), secret?.into());
    Some(Credential { access_key_id, secret_access_key, session_token: token.map(Into::into), expires_in: None })
}

fn value<'a>(profile: &'a Profile, key: &str) -> Option<&'a str> {
    profile.get(key).map(|text| &**text).filter(|text| !text.is_empty())
}

fn keys_in(profile: &Profile) -> Option<Credential> {
    let token = value(profile, "aws_session_token").or(value(profile, "aws_security_token"));
    keys(value(profile, "aws_access_key_id"), value(profile, "aws_secret_access_key"), token)
}

impl Sources {
    /// None if no source has credentials.
    pub async fn find(settings: Settings, client: Client) -> Result<Option<Self>, String> {
        let this = Self { settings: Arc::new(settings), client, first: Arc::default() };
        let Some(first) = this.ask().await? else { return Ok(None) };
        *lock(&this.first) = Some(first);
        Ok(Some(this))
    }

    pub fn context(&self) -> Context {
        let variables = &self.settings.invocation.variables;
        let envs = variables.iter().map(|(name, value, _)| (name.to_str_lossy().into(), value.to_str_lossy().into()));
        Context::new()
            .with_file_read(reqsign_file_read_tokio::TokioFileRead)
            .with_http_send(HttpTransporter::new(Direct(self.client.clone())))
            .with_env(StaticEnv { home_dir: variables.path("HOME").map(Into::into), envs: envs.collect() })
    }

    async fn ask(&self) -> Found {
        let settings = &*self.settings;
        if let Some(found) = self.of_variables() {
            return Ok(Some(found));
        }
        let has_role =
            settings.get(&[], "role_arn").is_some() && settings.get(&[], "web_identity_token_file").is_none();
        let identity =
            settings.variable(&["AWS_WEB_IDENTITY_TOKEN_FILE"]).zip(settings.get(&["AWS_ROLE_ARN"], "role_arn"));
        if let Some((file, role)) = identity.filter(|_| !has_role) {
            return self
                .of_web_identity(file, role, settings.get(&["AWS_ROLE_SESSION_NAME"], "role_session_name"))
                .await;
        }
        if let Some(found) =
            self.of_profile(&settings.name, 0).await?.or_else(|| keys_in(settings.section("boto Credentials")?))
        {
            return Ok(Some(found));
        }
        match self.of(ECSCredentialProvider::new()).await? {
            None if self.may_ask_machine() => self.of_machine().await,
            found => Ok(found),
        }
    }

    fn of_variables(&self) -> Option<Credential> {
        let get = |names: &[&str]| self.settings.variable(names);
        keys(
            get(&["AWS_ACCESS_KEY_ID"]),
            get(&["AWS_SECRET_ACCESS_KEY"]),
            get(&["AWS_SESSION_TOKEN", "AWS_SECURITY_TOKEN"]),
        )
    }

    async fn of(&self, provider: impl ProvideCredential<Credential = Credential>) -> Found {
        provider.provide_credential(&self.context()).await.map_err(|error| error.to_string())
    }

    /// A machine's metadata service is asked for credentials only if the user says so.
    fn may_ask_machine(&self) -> bool {
        self.settings.variable(&["AWS_EC2_METADATA_DISABLED"]).is_some_and(|value| value.eq_ignore_ascii_case("false"))
    }

    async fn of_machine(&self) -> Found {
        if !self.may_ask_machine() {
            return Err("the profile asks for this machine's own identity".into());
        }
        let address = self.settings.get(&["AWS_EC2_METADATA_SERVICE_ENDPOINT"], "ec2_metadata_service_endpoint");
        let provider = IMDSv2CredentialProvider::new();
        self.of(address.into_iter().fold(provider, |it, address| it.with_endpoint(address.trim_end_matches('/')))).await
    }

    /// `depth` counts the roles that wait for these credentials.
    async fn of_profile(&self, name: &str, depth: usize) -> Found {
        let Some(profile) = self.settings.profile(name) else { return Ok(None) };
        let get = |key| value(profile, key);
        // The source of a role may be a profile that has both keys and a role, as the role's own may.
        if let Some(keys) = keys_in(profile).filter(|_| depth > 0) {
            return Ok(Some(keys));
        }
        // Only the command line has the session that a second factor or a browser has opened.
        if (get("mfa_serial").is_some() && get("role_arn").is_some()) || get("login_session").is_some() {
            let may_ask = format!("AWS_EC2_METADATA_DISABLED={}", !self.may_ask_machine());
            return self.of_program(&["env", &may_ask, "aws", "configure", "export-credentials", "--profile", name]);
        }
        match (get("role_arn"), get("web_identity_token_file")) {
            (Some(role), Some(file)) => return self.of_web_identity(file, role, get("role_session_name")).await,
            (Some(role), None) => return self.of_role(name, profile, role, depth).await,
            (None, _) => {}
        }
        if get("sso_account_id").is_some() {
            let portal =
                self.settings.endpoint("sso").map(|it| format!("{}/federation/credentials", it.trim_end_matches('/')));
            let provider =
                portal.into_iter().fold(SSOCredentialProvider::new().with_profile(name), |it, at| it.with_endpoint(at));
            let found = self.of(provider).await.and_then(|found| found.ok_or_else(|| "there is no session".into()));
            return found.map(Some).map_err(|why| format!("{why}; try `aws sso login --profile {name}`"));
        }
        match (self.settings.section(&format!("credentials {name}")).and_then(keys_in), get("credential_process")) {
            (None, Some(line)) => {
                self.of_program(&shlex::split(line).ok_or("a quote in `credential_process` is left open")?)
            }
            _ => Ok(keys_in(profile)),
        }
    }

    async fn of_role(&self, name: &str, profile: &Profile, role: &str, depth: usize) -> Found {
        let caller = match (value(profile, "source_profile"), value(profile, "credential_source")) {
            _ if depth > LONGEST_CHAIN => return Err(format!("the profile `{name}` is its own source")),
            (Some(source), _) => Box::pin(self.of_profile(source, depth + 1)).await?,
            (_, Some("Environment")) => self.of_variables(),
            (_, Some("EcsContainer")) => self.of(ECSCredentialProvider::new()).await?,
            (_, Some("Ec2InstanceMetadata")) => self.of_machine().await?,
            _ => None,
        };
        let caller =
            caller.ok_or_else(|| format!("the profile `{name}` has a role, but no source with credentials"))?;
        let session = value(profile, "role_session_name").unwrap_or("ox");
        let mut fields = vec![("Action", "AssumeRole"), ("RoleArn", role), ("RoleSessionName", session)];
        fields.extend(value(profile, "external_id").map(|id| ("ExternalId", id)));
        fields.extend(value(profile, "duration_seconds").map(|seconds| ("DurationSeconds", seconds)));
        sts::ask(&self.settings, &self.client, &fields, Some(&caller)).await.map(Some)
    }

    async fn of_web_identity(&self, file: &str, role: &str, session: Option<&str>) -> Found {
        let token = std::fs::read_to_string(self.settings.invocation.variables.expand_home(file));
        let token = token.map_err(|error| format!("cannot read `{file}`: {error}"))?;
        let fields = [
            ("Action", "AssumeRoleWithWebIdentity"),
            ("RoleArn", role),
            ("RoleSessionName", session.unwrap_or("ox")),
            ("WebIdentityToken", token.trim()),
        ];
        sts::ask(&self.settings, &self.client, &fields, None).await.map(Some)
    }

    /// What the program prints on stdout is never shown, since it holds the secret.
    fn of_program(&self, words: &[impl AsRef<str>]) -> Found {
        let command = Command { argv: words.iter().map(|word| word.as_ref().into()).collect(), ..Command::default() };
        let launch = Launch::new(&self.settings.invocation, b".", Some(Instant::now() + PATIENCE));
        let (end, [stdout, stderr]) = process::capture(&command, launch, 1 << 20).map_err(|error| error.to_string())?;
        if !matches!(end, End::Code(0)) {
            return Err(format!(
                "the program for them failed: {}",
                stderr.trim().lines().next_back().unwrap_or_default().as_bstr()
            ));
        }
        let answer: serde_json::Value = serde_json::from_slice(&stdout).unwrap_or_default();
        let [id, secret, token, end] =
            ["AccessKeyId", "SecretAccessKey", "SessionToken", "Expiration"].map(|key| answer[key].as_str());
        let found = keys(id, secret, token)
            .ok_or("the program for them printed no JSON with `AccessKeyId` and `SecretAccessKey`")?;
        Ok(Some(Credential { expires_in: end.and_then(|end| end.parse().ok()), ..found }))
    }
}

impl ProvideCredential for Sources {
    type Credential = Credential;

    async fn provide_credential(&self, _: &Context) -> reqsign_core::Result<Option<Credential>> {
        if let Some(first) = lock(&self.first).take() {
            return Ok(Some(first));
        }
        self.ask()
            .await
            .map_err(|why| reqsign_core::Error::credential_invalid(format!("cannot renew the credentials: {why}")))
    }
}

impl std::fmt::Debug for Sources {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "the sources of profile `{}`", self.settings.name)
    }
}
