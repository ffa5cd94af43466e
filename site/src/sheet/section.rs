//! A page as a list of sections, and its HTML.

use maud::{DOCTYPE, Markup, html};

use super::{
    chart::Chart,
    figure::figure,
    table::{Badge, Bar, Table},
};

/// A heading over blocks. Unless it is the page's first, it is left out when it has no block.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Section {
    title: String,
    badges: Vec<Badge>,
    intro: Option<String>,
    blocks: Vec<Block>,
}

#[derive(Clone, Debug)]
pub enum Block {
    Text(String),
    Alert(String),
    /// Names with their values, in large type.
    Facts(Vec<(String, String)>),
    Bar(Bar),
    Chart(Chart),
    Table(Table),
    Card(Section),
    /// What only one of the pages has: the report's map, and the live page's menu.
    Own(Markup),
}

impl Section {
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), ..Self::default() }
    }

    pub fn badges(mut self, badges: impl IntoIterator<Item = Badge>) -> Self {
        self.badges.extend(badges);
        self
    }

    /// Text that explains the blocks, and is left out with them.
    pub fn intro(self, text: impl Into<String>) -> Self {
        Self { intro: Some(text.into()), ..self }
    }

    pub fn blocks(mut self, blocks: impl IntoIterator<Item = Block>) -> Self {
        self.blocks.extend(blocks.into_iter().filter(|block| match block {
            Block::Text(text) => !text.is_empty(),
            Block::Facts(facts) => !facts.is_empty(),
            Block::Table(table) => !table.rows.is_empty(),
            _ => true,
        }));
        self
    }

    pub fn text(self, text: impl Into<String>) -> Self {
        self.blocks([Block::Text(text.into())])
    }

    /// Adds the facts that are known.
    pub fn facts<'a>(self, facts: impl IntoIterator<Item = (&'a str, Option<String>)>) -> Self {
        let known = facts.into_iter().filter_map(|(name, value)| Some((name.into(), value?)));
        self.blocks([Block::Facts(known.collect())])
    }

    pub fn charts(self, charts: impl IntoIterator<Item = Chart>) -> Self {
        self.blocks(charts.into_iter().map(Block::Chart))
    }

    pub fn tables(self, tables: impl IntoIterator<Item = Table>) -> Self {
        self.blocks(tables.into_iter().map(Block::Table))
    }

    fn heading(&self) -> Markup {
        html! { span { (self.title) } @for badge in &self.badges { " " (badge) } }
    }

    /// Each part that can be opened or scrolled has a key, by which it outlives a refresh.
    fn body(&self, key: &str) -> Markup {
        let key = |title: &str| format!("{key}/{title}");
        html! {
            @if let Some(intro) = &self.intro { p { (intro) } }
            @for block in &self.blocks {
                @match block {
                    Block::Text(text) => p { (text) },
                    Block::Alert(text) => p.alert role="status" { (text) },
                    Block::Facts(facts) => {
                        dl { @for (name, value) in facts { div { dt { (name) } dd { (value) } } } }
                    }
                    Block::Bar(bar) => (bar.drawn(Bar::scale([bar]))),
                    Block::Chart(chart) => (figure(chart, &key(&chart.title))),
                    Block::Table(table) => (table.card(&key(&table.title))),
                    Block::Card(card) => article.card data-key=(key(&card.title)) {
                        h3 { (card.heading()) } (card.body(&key(&card.title)))
                    },
                    Block::Own(markup) => (markup),
                }
            }
        }
    }
}

/// A whole page. `head` has its title and brings the style sheet.
pub fn page(head: Markup, heading: &Section, sections: &[Section], footer: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                (head)
            }
            body {
                main {
                    header data-key="top" { h1 { (heading.heading()) } (heading.body("top")) }
                    @for section in sections.iter().filter(|section| !section.blocks.is_empty()) {
                        @let id = section.title.to_lowercase().replace(' ', "-");
                        section id=(id) data-key=(id) { h2 { (section.heading()) } (section.body(&id)) }
                    }
                }
                footer { (footer) }
            }
        }
    };
    page.into_string()
}
