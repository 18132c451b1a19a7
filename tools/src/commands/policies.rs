//! `bufcache policies`: what can follow `--policy`.

use std::process::ExitCode;

use anyhow::Result;
use bufcache::policy::{Parameter, PolicyInfo, PolicySpec, registry};
use serde_json::{Value, json};

use crate::support::options::OutputOptions;
use crate::support::output::{self, OutputFormat, hanging};

const EXAMPLES: &str = "\
Examples:
  bufcache policies
  bufcache policies lirs das
  bufcache policies --output-format json";

/// List the replacement policies, their parameters and what each is good at
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// Show only these
    #[arg(value_name = "POLICY", value_delimiter = ',')]
    names: Vec<PolicySpec>,

    #[command(flatten)]
    output: OutputOptions,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let policies: Vec<_> = match &args.names[..] {
        [] => registry().iter().collect(),
        names => names.iter().filter_map(PolicySpec::info).collect(),
    };
    let records = |parameters: fn(&[Parameter]) -> Value| -> Vec<_> {
        policies.iter().map(|policy| record(policy, parameters(policy.parameters))).collect()
    };
    match args.output.output_format {
        OutputFormat::Table => output::print(listing(&policies))?,
        OutputFormat::Csv => output::print_csv(&records(parameters_as_text))?,
        OutputFormat::Json => output::print_json(&records(parameters_as_list))?,
    }
    Ok(ExitCode::SUCCESS)
}

fn is_default(policy: &PolicyInfo) -> bool {
    policy.name == PolicySpec::default().name()
}

fn record(policy: &PolicyInfo, parameters: Value) -> Value {
    json!({
        "name": policy.name,
        "summary": policy.summary,
        "default": is_default(policy),
        "simulator_only": policy.is_simulator_only(),
        "parameters": parameters,
    })
}

fn parameters_as_text(parameters: &[Parameter]) -> Value {
    parameters.iter().map(ToString::to_string).collect::<Vec<_>>().join(":").into()
}

fn parameters_as_list(parameters: &[Parameter]) -> Value {
    let describe = |one: &Parameter| json!({"name": one.name, "default": one.default, "accepts": one.accepts(), "help": one.help});
    parameters.iter().map(describe).collect()
}

fn listing(policies: &[&PolicyInfo]) -> String {
    let name_width = policies.iter().map(|policy| policy.name.len() + 2).max().unwrap_or(0);
    let mut text = String::new();
    for policy in policies {
        let mark = if is_default(policy) { " [default]" } else { "" };
        text +=
            &hanging(&format!("{:name_width$}", policy.name), &format!("{}{mark}", policy.summary));
        let width =
            policy.parameters.iter().map(|one| one.to_string().len() + 2).max().unwrap_or(0);
        for parameter in policy.parameters {
            let lead = format!("{:name_width$}  {:width$}", "", parameter.to_string());
            text += &hanging(&lead, &format!("{} ({})", parameter.help, parameter.accepts()));
        }
    }
    text + "\nParameters show their defaults. Set them as in --policy lirs:history=4, joined by ':'.\n\
            To see which policy suits a workload: bufcache sim TRACE --policy all\n"
}
