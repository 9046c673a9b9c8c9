//! `pageclock policies`.

use pageclock::Arena;
use pageclock::policy::{AnyPolicy, Parameter, Policy, PolicyInfo, Replacer};
use serde_json::{Value as Json, json};

use crate::error::{Error, Result};
use crate::output::{Output, Row};
use crate::spec::{Algorithm, DEFAULT_POLICY, Offline, Spec};
use crate::text::{COLUMNS, wrap};

#[derive(clap::Args)]
pub struct Args {
    /// Describe one policy and its parameters
    #[arg(value_name = "NAME")]
    policy: Option<Spec>,
    #[command(flatten)]
    output: Output,
}

struct Entry {
    name: &'static str,
    summary: &'static str,
    cost: &'static str,
    parameters: &'static [Parameter],
    /// `None` for the policies that no real cache can run.
    policy: Option<AnyPolicy>,
}

pub fn run(args: &Args) -> Result<()> {
    let output = args.output;
    let Some(spec) = &args.policy else {
        let online = AnyPolicy::ALL.iter().map(|info| Entry::online(info, info.default));
        let entries = online.chain(Offline::ALL.map(Entry::offline));
        output.print(&entries.map(|entry| entry.row()).collect::<Result<Vec<_>>>()?)?;
        return output.say(format_args!(
            "\nThe default is {DEFAULT_POLICY}, which misses least. The library's is eclock, which is smaller.\n\
             `pageclock policies NAME` explains one policy.\n\
             The textbooks' `opt` and `belady` are `min`, and their `second-chance` is `clock`."
        ));
    };
    let entry = match spec.algorithm {
        Algorithm::Offline(offline) => Entry::offline(offline),
        Algorithm::Online(policy) => {
            let info = AnyPolicy::ALL.iter().find(|info| info.name == policy.name());
            Entry::online(info.expect("every policy is listed"), policy)
        }
    };
    output.print(&[entry.row()?])?;
    output.say(format_args!("\n{}", entry.summary))?;
    for Parameter { name, default, range, help, .. } in entry.parameters {
        let indented = |text: &str| wrap(text, COLUMNS - 6).join("\n      ");
        let setting = indented(&format!("{name}={default} ({range})"));
        output.say(format_args!("\n  {setting}\n      {}", indented(help)))?;
    }
    Ok(())
}

impl Entry {
    fn online(info: &PolicyInfo, policy: AnyPolicy) -> Self {
        let &PolicyInfo { name, summary, cost, parameters, .. } = info;
        Self { name, summary, cost, parameters, policy: Some(policy) }
    }

    fn offline(offline: Offline) -> Self {
        let (cost, summary) = match offline {
            Offline::Min => ("O(log n), replay only", "The page whose next use is furthest goes."),
            Offline::Static => ("O(1), replay only", "The trace's most used pages stay for good."),
        };
        Self { name: offline.name(), summary, cost, parameters: &[], policy: None }
    }

    fn row(&self) -> Result<Row> {
        let describe = |Parameter { name, default, range, help, .. }: &Parameter| json!({ "name": name, "default": default, "range": range, "help": help });
        let described: Json = self.parameters.iter().map(describe).collect();
        let defaults: Vec<_> =
            self.parameters.iter().map(|each| format!("{}={}", each.name, each.default)).collect();
        let bits_suffice = self.policy.as_ref().map(needs_only_bits).transpose()?;
        Ok(Row::new()
            .field("name", self.name)
            .field("cost", self.cost)
            .field("bytes_per_frame", self.policy.as_ref().map(bytes_per_frame))
            .field("reference_bits_enough", bits_suffice.unwrap_or(false))
            .shown_as("parameters", described, defaults.join(" "))
            .detail("summary", self.summary))
    }
}

/// The whole cache's own memory for each frame.
pub fn bytes_per_frame(policy: &AnyPolicy) -> usize {
    pageclock::Layout::overhead_per_frame(policy)
}

/// Whether hardware's accessed bits tell the policy all that it wants to know.
pub fn needs_only_bits(policy: &AnyPolicy) -> Result<bool> {
    const FRAMES: usize = 16;
    let mut memory = Box::new_uninit_slice(policy.footprint().bytes(FRAMES));
    let replacer = policy.start(FRAMES, &mut Arena::from(&mut *memory)).map_err(Error::input)?;
    Ok(replacer.tracking().needs_only_bits())
}
