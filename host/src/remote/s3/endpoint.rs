//! The address of a bucket. One that the user gives is used as it is, in every region.

use super::profile::Settings;

pub struct Endpoint {
    /// With its scheme. Without one, the address is Amazon's own for the region.
    given: Option<String>,
    /// What comes before the region in Amazon's own.
    service: String,
    bucket: String,
    is_bucket_in_host: bool,
}

pub fn is_label(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-')
}

pub fn domain(region: &str) -> &'static str {
    match region.split('-').next() {
        Some("cn") => "amazonaws.com.cn",
        Some("eusc") => "amazonaws.eu",
        _ => "amazonaws.com",
    }
}

impl Endpoint {
    pub fn new(settings: &Settings, bucket: &str) -> Result<Self, String> {
        let given = settings.endpoint("s3").or(settings.variable(&["AWS_ENDPOINT", "AWS_S3_ENDPOINT"]));
        let given = given.map(|text| if text.contains("://") { text.into() } else { format!("https://{text}") });
        if given.is_none() && !is_label(settings.region()) {
            return Err(format!("`{}` is not the name of a region", settings.region()));
        }
        let is_accelerated = given.is_none() && settings.is_on(&[], "s3.use_accelerate_endpoint");
        let mut service = String::from(match settings.is_on(&["AWS_USE_FIPS_ENDPOINT"], "use_fips_endpoint") {
            true => "s3-fips",
            false if is_accelerated => "s3-accelerate",
            false => "s3",
        });
        if settings.is_on(&["AWS_USE_DUALSTACK_ENDPOINT"], "use_dualstack_endpoint")
            || settings.is_on(&[], "s3.use_dualstack_endpoint")
        {
            service += ".dualstack";
        }
        let is_bucket_in_host = match settings.get(&[], "s3.addressing_style") {
            Some("virtual") => {
                given.as_ref().is_none_or(|text| url::Url::parse(text).is_ok_and(|it| it.domain().is_some()))
            }
            Some("path") => false,
            _ => given.is_none() && is_label(bucket),
        };
        Ok(Self {
            given: given.map(|text| text.trim_end_matches('/').into()),
            service,
            bucket: bucket.into(),
            is_bucket_in_host,
        })
    }

    pub fn is_express(&self) -> bool {
        self.given.is_none() && self.bucket.ends_with("--x-s3")
    }

    /// `rest` is a path or a query.
    pub fn address(&self, region: &str, rest: &str) -> String {
        let Self { service, bucket, .. } = self;
        let base = self.given.clone().unwrap_or_else(|| match service.contains("accelerate") {
            true => format!("https://{service}.amazonaws.com"),
            false => format!("https://{service}.{region}.{}", domain(region)),
        });
        match self.is_bucket_in_host {
            true => format!("{}/{}", base.replacen("://", &format!("://{bucket}."), 1), rest.trim_start_matches('/')),
            false => format!("{base}/{bucket}{rest}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amazons_own_address_follows_the_region() {
        let address = |service: &str, is_bucket_in_host, region| {
            Endpoint { given: None, service: service.into(), bucket: "b".into(), is_bucket_in_host }
                .address(region, "?list")
        };
        assert_eq!(address("s3", true, "eu-west-1"), "https://b.s3.eu-west-1.amazonaws.com/?list");
        assert_eq!(
            address("s3.dualstack", false, "cn-north-1"),
            "https://s3.dualstack.cn-north-1.amazonaws.com.cn/b?list"
        );
        assert_eq!(address("s3-accelerate", true, "eu-west-1"), "https://b.s3-accelerate.amazonaws.com/?list");
    }
}
