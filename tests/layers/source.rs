//! Reads a crate's modules: the names that each defines or imports, and the paths that it uses.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};
use syn::{ItemUse, UseTree, Visibility};

/// The names on the way from the crate's root to a module.
pub type ModulePath = Vec<String>;

/// A path as the source has it.
#[derive(Clone)]
pub struct Mention {
    pub path: Vec<String>,
    pub line: usize,
    pub is_reexport: bool,
}

#[derive(Default)]
pub struct Module {
    pub file: PathBuf,
    /// Its own items, but for modules.
    pub defines: BTreeSet<String>,
    /// The path that `use` gives to each name.
    pub names: BTreeMap<String, Vec<String>>,
    /// The paths before each `::*`.
    pub globs: Vec<Vec<String>>,
    pub mentions: Vec<Mention>,
}

pub type Modules = BTreeMap<ModulePath, Module>;

/// Every module below `root`, which is a `lib.rs` or a `main.rs`, but for what only tests or rustdoc see.
pub fn read(root: &Path) -> Modules {
    let mut modules = Modules::new();
    read_module(&mut modules, &[], root, root.parent().unwrap(), tokens_of(root));
    modules
}

fn tokens_of(file: &Path) -> TokenStream {
    let text = fs::read_to_string(file).unwrap_or_else(|error| panic!("{file:?}: {error}"));
    text.parse().unwrap_or_else(|error| panic!("{file:?}: {error}"))
}

/// Reads the module at `path`, whose children's files are in `folder`.
fn read_module(
    modules: &mut Modules,
    path: &[String],
    file: &Path,
    folder: &Path,
    body: TokenStream,
) {
    let mut module = Module { file: file.to_owned(), ..Module::default() };
    for item in items(body).into_iter().filter(|item| !is_for_tests_or_docs(item)) {
        match declaration(&item) {
            Some((keyword, name)) if keyword == "mod" => {
                assert!(!has_attribute(&item, "[path="), "{file:?} has a #[path]");
                let (folder, path) = (folder.join(&name), [path, &[name]].concat());
                if let Some(TokenTree::Group(body)) = item.last() {
                    read_module(modules, &path, file, &folder, body.stream());
                } else {
                    let flat = folder.with_extension("rs");
                    let file = if flat.exists() { flat } else { folder.join("mod.rs") };
                    read_module(modules, &path, &file, &folder, tokens_of(&file));
                }
            }
            _ if has_word(&item, "use") && module.add_use(&item) => {}
            declaration => {
                module.defines.extend(declaration.map(|(_, name)| name));
                module.add_paths(item.into_iter().collect());
            }
        }
    }
    modules.insert(path.to_vec(), module);
}

/// An item ends with a semicolon or with its body. Inner attributes are left out.
fn items(body: TokenStream) -> Vec<Vec<TokenTree>> {
    let (mut items, mut item) = (Vec::new(), Vec::new());
    for token in body {
        let is_body = is_group(Some(&token), Delimiter::Brace) && !is_punct(item.last(), ':');
        let is_end = is_body || is_punct(Some(&token), ';');
        item.push(token);
        if is_end {
            items.push(std::mem::take(&mut item));
        } else if item.len() == 3 && is_punct(item.get(1), '!') && is_punct(item.first(), '#') {
            item.clear();
        }
    }
    items
}

/// The keyword and the name of an item that has a name.
fn declaration(item: &[TokenTree]) -> Option<(String, String)> {
    const KEYWORDS: [&str; 10] =
        ["const", "enum", "fn", "macro_rules", "mod", "static", "struct", "trait", "type", "union"];

    let words = item.iter().filter(|token| matches!(token, TokenTree::Ident(_)));
    let mut words = words.map(TokenTree::to_string).take_while(|word| word != "impl");
    let keyword = words.find(|word| KEYWORDS.contains(&&**word))?;
    let name = words.find(|word| !["extern", "fn", "mut", "unsafe"].contains(&&**word))?;
    Some((keyword, name))
}

fn is_for_tests_or_docs(item: &[TokenTree]) -> bool {
    ["[cfg(test)]", "[cfg(all(test,", "[cfg(doc)]"].iter().any(|start| has_attribute(item, start))
}

fn has_attribute(item: &[TokenTree], start: &str) -> bool {
    let mut attributes = item.chunks_exact(2).take_while(|pair| is_punct(pair.first(), '#'));
    attributes.any(|pair| pair[1].to_string().replace(' ', "").starts_with(start))
}

fn has_word(tokens: &[TokenTree], wanted: &str) -> bool {
    tokens.iter().any(|token| matches!(token, TokenTree::Ident(word) if word == wanted))
}

fn is_group(token: Option<&TokenTree>, wanted: Delimiter) -> bool {
    matches!(token, Some(TokenTree::Group(group)) if group.delimiter() == wanted)
}

fn is_punct(token: Option<&TokenTree>, wanted: char) -> bool {
    matches!(token, Some(TokenTree::Punct(punct)) if punct.as_char() == wanted)
}

fn starts_with_separator(tokens: &[TokenTree]) -> bool {
    matches!(tokens.first(), Some(TokenTree::Punct(first)) if first.spacing() == Spacing::Joint)
        && is_punct(tokens.first(), ':')
        && is_punct(tokens.get(1), ':')
}

impl Module {
    /// Tells whether `tokens` are a `use` declaration.
    fn add_use(&mut self, tokens: &[TokenTree]) -> bool {
        let Ok(import) = syn::parse2::<ItemUse>(tokens.iter().cloned().collect()) else {
            return false;
        };
        if import.leading_colon.is_none() {
            self.add_tree(&import.tree, Vec::new(), !matches!(import.vis, Visibility::Inherited));
        }
        true
    }

    fn add_tree(&mut self, tree: &UseTree, mut path: Vec<String>, is_reexport: bool) {
        let (ident, alias) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.add_tree(&step.tree, path, is_reexport);
            }
            UseTree::Group(group) => {
                let add = |tree| self.add_tree(tree, path.clone(), is_reexport);
                return group.items.iter().for_each(add);
            }
            UseTree::Glob(glob) => {
                let line = glob.star_token.span.start().line;
                self.globs.push(path.clone());
                return self.mentions.push(Mention { path, line, is_reexport });
            }
            UseTree::Name(name) => (&name.ident, None),
            UseTree::Rename(rename) => (&rename.ident, Some(rename.rename.to_string())),
        };
        path.extend((ident != "self").then(|| ident.to_string()));
        self.names.insert(alias.unwrap_or_else(|| path[path.len() - 1].clone()), path.clone());
        self.mentions.push(Mention { path, line: ident.span().start().line, is_reexport });
    }

    /// Works on tokens, so that it also finds the paths inside macros.
    fn add_paths(&mut self, tokens: TokenStream) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let mut at = 0;
        while let Some(token) = tokens.get(at) {
            let (before, rest) = tokens.split_at(at);
            at += match token {
                // In `pub(super)` and `pub(in crate::a)` nothing is used.
                TokenTree::Ident(word) if word == "pub" => {
                    1 + usize::from(matches!(rest.get(1), Some(TokenTree::Group(_))))
                }
                TokenTree::Ident(word) if word == "use" => self.add_inner_use(rest),
                TokenTree::Ident(_) if !is_member(before) => self.add_path(before, rest),
                TokenTree::Group(group) => {
                    self.add_paths(group.stream());
                    1
                }
                _ => 1,
            };
        }
    }

    /// Takes a `use` inside an item for one of the module's, and returns its length.
    fn add_inner_use(&mut self, tokens: &[TokenTree]) -> usize {
        let end = tokens.iter().position(|token| is_punct(Some(token), ';'));
        end.filter(|&end| self.add_use(&tokens[..=end])).map_or(1, |end| end + 1)
    }

    /// Notes the path with which `tokens` start, and returns its length.
    fn add_path(&mut self, before: &[TokenTree], tokens: &[TokenTree]) -> usize {
        let (mut path, mut length) = (vec![tokens[0].to_string()], 1);
        while starts_with_separator(&tokens[length..])
            && let Some(TokenTree::Ident(name)) = tokens.get(length + 2)
        {
            path.push(name.to_string());
            length += 3;
        }
        // A lone word in lower case is a variable or a field, unless it is called.
        let is_declared = has_word(&before[before.len().saturating_sub(1)..], "fn");
        let is_called = is_group(tokens.get(1), Delimiter::Parenthesis);
        if length > 1 || path[0].starts_with(char::is_uppercase) || is_called && !is_declared {
            let line = tokens[0].span().start().line;
            self.mentions.push(Mention { path, line, is_reexport: false });
        }
        length
    }
}

/// Whether the word after `before` is a method, a field or the rest of a path.
fn is_member(before: &[TokenTree]) -> bool {
    let last_two = &before[before.len().saturating_sub(2)..];
    is_punct(before.last(), '.') && !is_punct(last_two.first(), '.')
        || starts_with_separator(last_two)
}
