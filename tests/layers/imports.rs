//! Which module imports which. An import leads to the module that defines the item, however many
//! re-exports lie between.

use std::collections::BTreeSet;
use std::fmt;
use std::path::Path;

use crate::source::{self, ModulePath, Modules};

/// One module's use of an item in another.
pub struct Import {
    pub from: ModulePath,
    pub to: ModulePath,
    /// The file, the line and the path as it is written there.
    place: String,
}

impl fmt::Display for Import {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, from {}", self.place, name_of(&self.to))
    }
}

pub fn name_of(module: &[String]) -> String {
    if module.is_empty() { "the crate's root".to_owned() } else { module.join("::") }
}

/// The imports of the crate whose root is the file `root`, below `folder`.
pub fn of_crate(folder: &Path, root: &str) -> Vec<Import> {
    let modules = source::read(&folder.join(root));
    let mut imports = Vec::new();
    for (from, module) in &modules {
        let file = module.file.strip_prefix(folder).unwrap().display();
        // The first mention of each module is enough.
        let mut seen = BTreeSet::from([from.clone()]);
        for mention in &module.mentions {
            let mut resolver = Resolver { modules: &modules, searches: Vec::new() };
            let Some(Found { module: to, .. }) = resolver.path(from, &mention.path) else {
                continue;
            };
            // A module that passes on what is inside it does not use that.
            if !(mention.is_reexport && to.starts_with(from)) && seen.insert(to.clone()) {
                let place = format!("{file}:{} uses {}", mention.line, mention.path.join("::"));
                imports.push(Import { from: from.clone(), to, place });
            }
        }
    }
    imports
}

/// A module, or an item that it defines.
struct Found {
    module: ModulePath,
    is_item: bool,
}

struct Resolver<'a> {
    modules: &'a Modules,
    /// The names being looked for, and where, since globs may lead in a circle.
    searches: Vec<(ModulePath, String)>,
}

impl Resolver<'_> {
    /// `None` if the path leads to no item of this crate.
    fn path(&mut self, from: &[String], path: &[String]) -> Option<Found> {
        let mut module = from.to_vec();
        for (index, name) in path.iter().enumerate() {
            match name.as_str() {
                "crate" => module.clear(),
                "self" => {}
                "super" => drop(module.pop()),
                _ => match self.name(&module, name, index + 1 == path.len()) {
                    Some(found) if found.is_item => return Some(found),
                    Some(found) => module = found.module,
                    // A macro may have defined it.
                    None if index > 0 && !self.modules[&module].names.contains_key(name) => {
                        return Some(Found { module, is_item: true });
                    }
                    None => return None,
                },
            }
        }
        Some(Found { module, is_item: false })
    }

    fn name(&mut self, module: &[String], name: &str, is_last: bool) -> Option<Found> {
        let search = (module.to_vec(), name.to_owned());
        if self.searches.contains(&search) {
            return None;
        }
        self.searches.push(search);
        let found = self.search(module, name, is_last);
        self.searches.pop();
        found
    }

    /// A function and a module may share a name. At the end of a path the function is meant.
    fn search(&mut self, module: &[String], name: &str, is_last: bool) -> Option<Found> {
        let (scope, child) = (&self.modules[module], [module, &[name.to_owned()]].concat());
        let is_child = self.modules.contains_key(&child);
        if scope.defines.contains(name) && (is_last || !is_child) {
            return Some(Found { module: module.to_vec(), is_item: true });
        }
        if is_child {
            return Some(Found { module: child, is_item: false });
        }
        if let Some(path) = scope.names.get(name) {
            return self.path(module, path);
        }
        scope.globs.iter().find_map(|glob| {
            let source = self.path(module, glob).filter(|found| !found.is_item)?;
            self.name(&source.module, name, is_last)
        })
    }
}
