//! Imports run one way: no sibling modules, at any level, depend on each other in a circle.
//!
//! A path counts towards the module that defines its item, whatever re-exports it passes through.
//! A module may use what its ancestors' own files define. Test code and doc links do not count.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    fs,
    path::Path,
};

use proc_macro2::{TokenStream, TokenTree};
use syn::{Attribute, ImplItem, Item, UseTree, visit::Visit};

/// The segments of a path. A module is known by its path from the crate's root.
type Segments = Vec<String>;

#[derive(Default)]
struct Module {
    defined: BTreeSet<String>,
    imported: BTreeMap<String, Segments>,
    globs: Vec<Segments>,
    mentioned: BTreeSet<Segments>,
    children: Vec<syn::ItemMod>,
}

impl Module {
    fn import(&mut self, mut path: Segments, tree: &UseTree) {
        let (name, alias) = match tree {
            UseTree::Path(step) => return self.import(joined(&path, &step.ident), &step.tree),
            UseTree::Group(group) => {
                return group.items.iter().for_each(|tree| self.import(path.clone(), tree));
            }
            UseTree::Glob(_) => {
                self.mentioned.insert(path.clone());
                return self.globs.push(path);
            }
            UseTree::Name(name) => (&name.ident, None),
            UseTree::Rename(rename) => (&rename.ident, Some(rename.rename.to_string())),
        };
        if name != "self" {
            path.push(name.to_string());
        }
        self.imported.insert(alias.unwrap_or_else(|| path[path.len() - 1].clone()), path.clone());
        self.mentioned.insert(path);
    }

    /// Finds the paths in a macro's body, which has no syntax tree.
    fn scan(&mut self, tokens: TokenStream) {
        let (mut path, mut colons) = (Segments::new(), 0);
        for token in tokens {
            match token {
                TokenTree::Punct(punct) if punct.as_char() == ':' => {
                    colons += 1;
                    continue;
                }
                TokenTree::Ident(name) if colons == 2 => {
                    self.mentioned.remove(&path);
                    path.push(name.to_string());
                    self.mentioned.insert(path.clone());
                }
                TokenTree::Ident(name) => path = vec![name.to_string()],
                TokenTree::Group(group) => self.scan(group.stream()),
                _ => path.clear(),
            }
            colons = 0;
        }
    }
}

impl Visit<'_> for Module {
    fn visit_item(&mut self, item: &Item) {
        let (attributes, name) = match item {
            Item::Const(item) => (&item.attrs, Some(&item.ident)),
            Item::Enum(item) => (&item.attrs, Some(&item.ident)),
            Item::Fn(item) => (&item.attrs, Some(&item.sig.ident)),
            Item::Macro(item) => (&item.attrs, item.ident.as_ref()),
            Item::Static(item) => (&item.attrs, Some(&item.ident)),
            Item::Struct(item) => (&item.attrs, Some(&item.ident)),
            Item::Trait(item) => (&item.attrs, Some(&item.ident)),
            Item::Type(item) => (&item.attrs, Some(&item.ident)),
            Item::Impl(item) => (&item.attrs, None),
            Item::Mod(item) => (&item.attrs, None),
            Item::Use(item) => (&item.attrs, None),
            _ => return,
        };
        match item {
            _ if is_test(attributes) => {}
            Item::Mod(child) => self.children.push(child.clone()),
            Item::Use(import) => self.import(Segments::new(), &import.tree),
            _ => {
                self.defined.extend(name.map(ToString::to_string));
                syn::visit::visit_item(self, item);
            }
        }
    }

    fn visit_impl_item(&mut self, item: &ImplItem) {
        if !matches!(item, ImplItem::Fn(method) if is_test(&method.attrs)) {
            syn::visit::visit_impl_item(self, item);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        // A lone name is a local one, or was counted where it was imported.
        if path.segments.len() > 1 {
            self.mentioned.insert(path.segments.iter().map(|s| s.ident.to_string()).collect());
        }
        syn::visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.scan(call.tokens.clone());
    }

    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}

fn is_test(attributes: &[Attribute]) -> bool {
    let lists = attributes.iter().filter_map(|attribute| attribute.meta.require_list().ok());
    let mut conditions = lists.filter(|l| l.path.is_ident("cfg")).map(|l| l.tokens.to_string());
    conditions.any(|text| text == "test" || text.replace(' ', "").starts_with("all(test,"))
}

fn joined(path: &[String], name: impl ToString) -> Segments {
    [path, &[name.to_string()]].concat()
}

#[derive(Default)]
struct Crate(BTreeMap<Segments, Module>);

impl Crate {
    /// Adds the module at `place`, and its children, whose files are in `folder`.
    fn add(&mut self, place: Segments, items: &[Item], folder: &Path) {
        let mut module = Module::default();
        items.iter().for_each(|item| module.visit_item(item));
        for child in &module.children {
            let folder = folder.join(child.ident.to_string());
            let items = child.content.clone().map(|(_, items)| items).unwrap_or_else(|| {
                let flat = Some(folder.with_extension("rs")).filter(|file| file.exists());
                parse(&flat.unwrap_or_else(|| folder.join("mod.rs")))
            });
            self.add(joined(&place, &child.ident), &items, &folder);
        }
        self.0.insert(place, module);
    }

    /// The module that `path` names or that defines its item, and whether it is the former.
    /// `None` for a path that leaves the crate. `depth` ends searches through mutual globs.
    fn resolve(&self, from: &[String], path: &[String], depth: u8) -> Option<(Segments, bool)> {
        let Some((name, rest)) = path.split_first() else { return Some((from.to_vec(), true)) };
        let (module, deeper) = (&self.0[from], depth.checked_sub(1)?);
        let (found, is_module) = match name.as_str() {
            "crate" => (Segments::new(), true),
            "self" => (from.to_vec(), true),
            "super" => (from.split_last()?.1.to_vec(), true),
            _ if self.0.contains_key(&joined(from, name)) => (joined(from, name), true),
            _ if module.defined.contains(name) => (from.to_vec(), false),
            _ => match module.imported.get(name) {
                Some(import) => self.resolve(from, import, deeper)?,
                None => (module.globs.iter().filter(|glob| glob[0] != *name))
                    .find_map(|glob| self.resolve(from, &joined(glob, name), deeper))?,
            },
        };
        if is_module { self.resolve(&found, rest, depth) } else { Some((found, false)) }
    }

    /// For each module, the siblings that it or its descendants use, each with one such use.
    fn dependencies(&self) -> BTreeMap<Segments, BTreeMap<Segments, String>> {
        let mut uses = BTreeMap::<_, BTreeMap<_, _>>::new();
        for (from, module) in &self.0 {
            for path in &module.mentioned {
                let Some((to, _)) = self.resolve(from, path, 8) else { continue };
                if let Some(fork) = from.iter().zip(&to).position(|(a, b)| a != b) {
                    let example = format!("{} uses {}", from.join("::"), path.join("::"));
                    let siblings = uses.entry(from[..=fork].to_vec()).or_default();
                    siblings.entry(to[..=fork].to_vec()).or_insert(example);
                }
            }
        }
        uses
    }

    /// The shortest circle through each module that is on one.
    fn circles(&self) -> BTreeSet<BTreeSet<String>> {
        let uses = self.dependencies();
        let circle = |start: &Segments| {
            let (mut queue, mut seen) = (VecDeque::from([(start, vec![])]), BTreeSet::new());
            while let Some((module, trail)) = queue.pop_front() {
                for (next, example) in uses.get(module).into_iter().flatten() {
                    if next == start {
                        return Some(BTreeSet::from_iter(joined(&trail, example)));
                    } else if seen.insert(next) {
                        queue.push_back((next, joined(&trail, example)));
                    }
                }
            }
            None
        };
        uses.keys().filter_map(circle).collect()
    }
}

fn parse(file: &Path) -> Vec<Item> {
    let text = fs::read_to_string(file).unwrap_or_else(|e| panic!("{}: {e}", file.display()));
    syn::parse_file(&text).unwrap_or_else(|e| panic!("{}: {e}", file.display())).items
}

#[track_caller]
fn assert_one_way(root: &str) {
    let (root, mut modules) = (Path::new(env!("CARGO_MANIFEST_DIR")).join(root), Crate::default());
    modules.add(Segments::new(), &parse(&root), root.parent().unwrap());
    assert!(!modules.dependencies().is_empty(), "no imports were found");
    let circles = modules.circles();
    assert!(circles.is_empty(), "imports run in circles: {circles:#?}");
}

#[test]
fn in_core() {
    assert_one_way("core/src/lib.rs");
}

#[test]
fn in_transports() {
    assert_one_way("transports/src/lib.rs");
}

#[test]
fn in_problems() {
    assert_one_way("problems/src/lib.rs");
}

#[test]
fn in_site() {
    assert_one_way("site/src/lib.rs");
}

#[test]
fn in_the_facade_and_the_command() {
    assert_one_way("src/lib.rs");
}

#[test]
fn in_the_python_extension() {
    assert_one_way("python/src/lib.rs");
}

#[test]
fn a_circle_is_found_however_it_is_spelt() {
    for (in_b, circles) in [
        ("use crate::a::A;", 1),
        ("use super::Renamed;", 1),
        ("use crate::a::*;", 1),
        ("use crate::c::C;", 1),
        ("mod deep { fn f(_: super::super::Renamed) {} }", 1),
        ("fn f() { println!(\"{:?}\", (crate::a::A, 1)); }", 1),
        ("use crate::Root;", 0),
        ("#[cfg(test)] mod tests { use crate::a::A; }", 0),
        ("/** [`crate::a::A`] */ fn f() {}", 0),
    ] {
        let text = format!(
            "pub use a::A as Renamed; pub use b::*; struct Root;
             mod a {{ pub struct A(crate::B); }}
             mod b {{ pub struct B; {in_b} }}
             mod c {{ pub struct C(crate::a::A); }}"
        );
        let mut modules = Crate::default();
        modules.add(Segments::new(), &syn::parse_file(&text).unwrap().items, Path::new(""));
        assert_eq!(modules.circles().len(), circles, "{in_b}");
    }
}
