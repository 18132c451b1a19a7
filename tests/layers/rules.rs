//! The two rules. Each returns a message for every breach that it finds.

use std::collections::{BTreeMap, VecDeque};

use crate::imports::{Import, name_of};

/// Among the modules that `order` names, one imports only from those in lower rows.
pub fn against_order(imports: &[Import], order: &[&[&str]]) -> Vec<String> {
    let breach = |import: &Import| {
        let (from, to) = (import.from.first()?, import.to.first()?);
        let row = |name: &str| order.iter().position(|row| row.contains(&name));
        (from != to && row(to)? <= row(from)?)
            .then(|| format!("{to} is not below {from}:\n  {import}"))
    };
    imports.iter().filter_map(breach).collect()
}

/// The children of a module, each with all that is inside it, and the module's own file import each
/// other in no circle.
pub fn cycles(imports: &[Import]) -> Vec<String> {
    let mut levels = BTreeMap::<_, Graph<'_>>::new();
    for import in imports {
        let common = import.from.iter().zip(&import.to).take_while(|(a, b)| a == b).count();
        let [from, to] = [&import.from, &import.to].map(|path| &path[..path.len().min(common + 1)]);
        let graph = levels.entry(&from[..common]).or_default();
        graph.entry(from).or_default().entry(to).or_default().push(import);
    }
    let mut cycles: Vec<_> = levels.values().flat_map(describe_cycles).collect();
    cycles.sort();
    cycles.dedup();
    cycles
}

type Node<'a> = &'a [String];

/// The imports from each node to each other one.
type Graph<'a> = BTreeMap<Node<'a>, BTreeMap<Node<'a>, Vec<&'a Import>>>;

/// The shortest cycle through each node that is in one.
fn describe_cycles(graph: &Graph<'_>) -> Vec<String> {
    const IMPORTS_SHOWN: usize = 3;

    let describe = |mut nodes: Vec<Node<'_>>| {
        // The same cycle reads the same from whichever node it was found.
        let least = (0..nodes.len()).min_by_key(|&index| nodes[index]).unwrap();
        nodes.rotate_left(least);
        nodes.push(nodes[0]);
        let names: Vec<_> = nodes.iter().map(|node| name_of(node)).collect();
        let steps = nodes.windows(2).map(|step| &graph[step[0]][step[1]]);
        let imports = steps.flat_map(|imports| imports.iter().take(IMPORTS_SHOWN));
        let lines: String = imports.map(|import| format!("\n  {import}")).collect();
        format!("a cycle, {}:{lines}", names.join(" -> "))
    };
    graph.keys().filter_map(|start| shortest_cycle(graph, start)).map(describe).collect()
}

fn shortest_cycle<'a>(graph: &Graph<'a>, start: Node<'a>) -> Option<Vec<Node<'a>>> {
    let (mut routes, mut seen) = (VecDeque::from([vec![start]]), Vec::new());
    while let Some(route) = routes.pop_front() {
        for &next in graph.get(route[route.len() - 1]).into_iter().flat_map(BTreeMap::keys) {
            if next == start {
                return Some(route);
            }
            if !seen.contains(&next) {
                seen.push(next);
                routes.push_back([&route[..], &[next]].concat());
            }
        }
    }
    None
}
