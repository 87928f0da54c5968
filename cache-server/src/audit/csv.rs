//! An audit as one long table: a row for every number.

use serde_json::Value;

use super::{report::Audit, wording::printable};
use crate::files::peers::defused;

/// The fields that name an element of a list. Other lists' elements go by their place.
const NAMES: [&str; 8] = ["asn", "url", "region", "country", "client", "label", "level", "by"];

type Csv = csv::Writer<Vec<u8>>;

pub fn render(audit: &Audit) -> anyhow::Result<String> {
    let mut csv = Csv::from_writer(Vec::new());
    csv.write_record(["section", "name", "field", "value"])?;
    for (section, value) in known_parts(audit)?.as_object().into_iter().flatten() {
        match value {
            Value::Array(_) | Value::Object(_) => rows(&mut csv, section, &[], "", value)?,
            _ => rows(&mut csv, "total", &[], section, value)?,
        }
    }
    Ok(String::from_utf8(csv.into_inner()?)?)
}

/// The audit without the zeros that stand for what its input does not hold.
fn known_parts(audit: &Audit) -> serde_json::Result<Value> {
    let mut parts = serde_json::to_value(audit)?;
    if audit.clients.is_empty() {
        parts["other_clients"] = Value::Null;
    }
    if audit.domains.count == 0 {
        parts["domains"] = Value::Null;
    }
    if audit.served.regions.is_empty() {
        parts["served"] = Value::Null;
    } else if audit.history.is_none() {
        for region in parts["served"]["regions"].as_array_mut().into_iter().flatten() {
            region["requests"] = Value::Null;
        }
    }
    if let Some(spreads) = parts["concentration"].as_array_mut() {
        spreads.retain(|spread| spread["groups"] != 0);
    }
    Ok(parts)
}

fn rows(
    csv: &mut Csv,
    section: &str,
    names: &[String],
    field: &str,
    value: &Value,
) -> csv::Result<()> {
    let cell =
        |text: &str| if text.is_empty() { String::new() } else { defused(text).into_owned() };
    let text = match value {
        Value::Null => return Ok(()),
        Value::Object(members) => {
            return members.iter().try_for_each(|(key, value)| {
                rows(csv, section, names, format!("{field}.{key}").trim_start_matches('.'), value)
            });
        }
        Value::Array(elements) => {
            return elements.iter().enumerate().try_for_each(|(index, element)| {
                let mut element = element.clone();
                // Findings have a kind too, but several may have the same.
                let names_of_section: &[_] = if section == "unplaced" { &["kind"] } else { &NAMES };
                let key = names_of_section.iter().find(|key| element.get(key).is_some());
                let name = match key.and_then(|key| element.as_object_mut()?.remove(*key)) {
                    Some(Value::String(name)) => name,
                    Some(Value::Number(asn)) => format!("AS{asn}"),
                    Some(_) => "unknown".to_owned(),
                    None => (index + 1).to_string(),
                };
                rows(csv, section, &[names, &[name]].concat(), field, &element)
            });
        }
        Value::String(text) if text.contains(char::is_control) => cell(&printable(text)),
        Value::String(text) => cell(text),
        other => other.to_string(),
    };
    csv.write_record([section, &cell(&names.join(" ")), field, &text])
}
