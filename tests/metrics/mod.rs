//! Params, metrics and plots: in tables, between commits, and in the report.

mod diff;
mod report;
mod show;

use crate::support::Workspace;

const WORKFLOW: &str = "Oxymakefile.toml";

/// `auc` is the rate with the depth for a further digit.
const SWEEP: &str = r#"
config = { depth = [2, 4], rate = 0.1 }
lock.update = true
rule.all.input = "eval/{depth}.json"

[rule.train]
output = "models/{depth}"
params = { rate = "{config.rate}" }
shell = "echo {params.rate}{depth} > {output}"

[rule.score]
input = "models/{depth}"
metrics = "eval/{depth}.json"
plots = ["eval/{depth}.csv"]
shell = '''
printf '{"auc": %s, "loss": {"test": -%s}}' $(< {input}) {depth} > eval/{depth}.json
printf 'loss,step\n9,1\n%s,2\n' $(< {input}) > eval/{depth}.csv'''
"#;

/// The sweep, run and committed with its lock file on `main`.
fn sweep() -> Workspace {
    let ws = Workspace::new("");
    ws.write(WORKFLOW, format!("cache.remote = '{}'{SWEEP}", ws.outside("remote").display()));
    ws.write(".gitignore", "models\neval\n");
    ws.ox("run").assert_ok();
    ws.ox("lock generate").assert_ok();
    ws.commit();
    ws
}

fn try_rate(ws: &Workspace, rate: &str) {
    ws.sh(&format!("sed -i 's/rate = [0-9.]* }}/rate = {rate} }}/' {WORKFLOW}"));
    ws.ox("run").assert_ok();
}
