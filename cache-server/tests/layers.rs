//! Imports between the server's folders point one way.

use std::{fs, path::Path};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The modules of a folder, from top to bottom. A module may import only from those after it, and
/// never from the folder's own `mod.rs`, so there can be no circle. A folder with more than one
/// subfolder must be listed.
const LAYERS: &[(&str, &[&str])] = &[
    (
        "",
        &[
            "cli",
            "check",
            "fronts",
            "net",
            "verify",
            "audit",
            "service",
            "files",
            "store",
            "history",
            "learning",
            "swarms",
            "directory",
            "limits",
            "metrics",
            "fetch",
            "places",
            "prefixes",
            "clock",
        ],
    ),
    ("directory", &["crowding", "data_usage", "select", "limits", "index"]),
    (
        "files",
        &[
            "address_data",
            "blocklist",
            "hash_list",
            "peers",
            "saved_swarms",
            "ranges",
            "read",
            "row",
        ],
    ),
    (
        "fronts",
        &["routes", "dispatch", "api", "gwc", "host_cache", "tracker", "dashboard", "shared"],
    ),
    (
        "net",
        &[
            "actix_tests",
            "workers",
            "accept_loop",
            "application",
            "simple_get",
            "websocket",
            "stream",
            "socket",
            "accept",
            "accept_portable",
            "connections",
            "pipelining",
            "tls",
            "udp",
            "pacing",
            "interfaces",
        ],
    ),
];

type ModulePath = Vec<String>;

fn layers_of(folder: &[String]) -> Option<&'static [&'static str]> {
    let folder = folder.join("/");
    LAYERS.iter().find(|(name, _)| *name == folder).map(|(_, layers)| *layers)
}

fn is_punct(token: Option<&TokenTree>, wanted: char) -> bool {
    matches!(token, Some(TokenTree::Punct(punct)) if punct.as_char() == wanted)
}

/// Follows the path at the start of `tokens` from `base`. Braces, as in `a::{b, c}`, give several.
fn follow(tokens: &[TokenTree], mut base: ModulePath) -> Vec<ModulePath> {
    match tokens.first() {
        Some(TokenTree::Group(group)) if group.delimiter() == Delimiter::Brace => {
            let inside: Vec<_> = group.stream().into_iter().collect();
            return inside
                .split(|token| is_punct(Some(token), ','))
                .filter(|branch| !branch.is_empty())
                .flat_map(|branch| follow(branch, base.clone()))
                .collect();
        }
        Some(token) => match token.to_string().as_str() {
            "crate" => base.clear(),
            "super" => {
                base.pop();
            }
            "self" => {}
            name => base.push(name.to_owned()),
        },
        None => {}
    }
    if is_punct(tokens.get(1), ':') && is_punct(tokens.get(2), ':') {
        follow(&tokens[3..], base)
    } else {
        vec![base]
    }
}

/// Every path that starts with `crate` or `super`, in a `use` or anywhere else, made absolute.
fn imports(source: TokenStream, module: &[String]) -> Vec<ModulePath> {
    let tokens: Vec<_> = source.into_iter().collect();
    let mut found = Vec::new();
    for (at, token) in tokens.iter().enumerate() {
        match token {
            TokenTree::Group(group) => {
                let mut module = module.to_vec();
                if let [.., TokenTree::Ident(keyword), name] = &tokens[..at]
                    && keyword == "mod"
                {
                    module.push(name.to_string());
                }
                found.extend(imports(group.stream(), &module));
            }
            TokenTree::Ident(word) if word == "crate" || word == "super" => {
                let continues_a_path = matches!(&tokens[..at], [.., a, b] if is_punct(Some(a), ':') && is_punct(Some(b), ':'));
                if !continues_a_path && is_punct(tokens.get(at + 1), ':') {
                    found.extend(follow(&tokens[at..], module.to_vec()));
                }
            }
            _ => {}
        }
    }
    found
}

fn is_allowed(from: &[String], to: &[String]) -> bool {
    let common = from.iter().zip(to).take_while(|(a, b)| a == b).count();
    let (Some(layers), Some(importer)) = (layers_of(&from[..common]), from.get(common)) else {
        return true;
    };
    // A folder's tests may use all of it.
    if importer == "tests" {
        return true;
    }
    let mut below = layers.iter().skip_while(|layer| *layer != importer).skip(1);
    to.get(common).is_some_and(|imported| below.any(|layer| layer == imported))
}

fn faults_in_source(source: &str, module: &[String]) -> Vec<String> {
    imports(source.parse().expect("the source is Rust"), module)
        .into_iter()
        .filter(|import| !is_allowed(module, import))
        .map(|import| format!("{} imports {}", module.join("::"), import.join("::")))
        .collect()
}

fn faults_in_folder(folder: &Path, module: &[String]) -> Vec<String> {
    let mut faults = Vec::new();
    let mut subfolders = 0;
    for entry in fs::read_dir(folder).expect("the folder can be read") {
        let path = entry.expect("the folder can be read").path();
        if !path.is_dir() && path.extension().is_none_or(|extension| extension != "rs") {
            continue;
        }
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let mut inner = module.to_vec();
        if !["mod", "lib", "main"].contains(&&*name) {
            inner.push(name.to_string());
            if name != "tests" && layers_of(module).is_some_and(|layers| !layers.contains(&&*name))
            {
                faults.push(format!("{} has no place in LAYERS", inner.join("::")));
            }
        }
        if path.is_dir() {
            subfolders += usize::from(name != "tests");
            faults.extend(faults_in_folder(&path, &inner));
        } else {
            let source = fs::read_to_string(&path).expect("the file can be read");
            faults.extend(faults_in_source(&source, &inner));
        }
    }
    if subfolders > 1 && layers_of(module).is_none() {
        faults.push(format!("the subfolders of {} have no order in LAYERS", module.join("::")));
    }
    faults
}

#[test]
fn no_folder_imports_from_one_above_it() {
    let faults = faults_in_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[]);
    assert!(faults.is_empty(), "see LAYERS in tests/layers.rs:\n{}", faults.join("\n"));
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    let module = ["service".to_owned(), "writer".to_owned()];
    for source in [
        "use crate::verify::CallBack;",
        "use crate::{clock, store::{self, Store}, verify::CallBack};",
        "use super::super::verify::CallBack;",
        "struct S { field: crate::verify::CallBack }",
        "mod tests { fn f() { dbg!(super::super::super::verify::CallBack); } }",
    ] {
        assert_eq!(faults_in_source(source, &module), ["service::writer imports verify::CallBack"]);
    }
    let harmless = "use super::State; pub(crate) fn f() {} // crate::verify::CallBack";
    assert!(faults_in_source(harmless, &module).is_empty());

    let index = ["directory".to_owned(), "index".to_owned()];
    assert_eq!(faults_in_source("use super::{select::Tier, Directory};", &index).len(), 2);
}
