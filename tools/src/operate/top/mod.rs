//! The terminal dashboard.
//!
//! Samples, keys and signals each have a thread, so a cache that does not answer never holds the
//! keyboard. However it ends, the terminal is left as it was found.

mod board;
mod view;

use std::io::{self, BufWriter, IsTerminal};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use ratatui::Terminal;
use ratatui::backend::TermionBackend;
use ratatui::termion::event::Key;
use ratatui::termion::input::TermRead;
use ratatui::termion::raw::IntoRawMode;
use ratatui::termion::screen::IntoAlternateScreen;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGWINCH};
use signal_hook::iterator::Signals;

use self::board::Board;
use crate::operate::options::TargetOption;
use crate::operate::status::Snapshot;
use crate::support::message::UsageError;

enum Event {
    Sample(Box<Result<Snapshot>>),
    Key(Key),
    Resized,
    Quit,
}

pub(crate) fn run(target: TargetOption, interval: Duration) -> Result<()> {
    let sample = move || target.sample();
    let mut board = Board::new(sample()?);
    if !io::stdin().is_terminal() || !io::stdout().is_terminal() {
        bail!(UsageError("top needs a terminal; `bufcache stats --interval 1` does not".into()));
    }

    let events = watch(sample, interval)?;
    let screen = io::stdout().into_raw_mode().and_then(IntoAlternateScreen::into_alternate_screen);
    let screen = BufWriter::new(screen.context("cannot take over the terminal")?);
    let mut terminal = Terminal::new(TermionBackend::new(screen))?;
    clear(&mut terminal)?;
    loop {
        terminal.draw(|frame| view::draw(frame, &board))?;
        match events.recv()? {
            Event::Quit | Event::Key(Key::Char('q' | 'Q') | Key::Ctrl('c' | 'd') | Key::Esc) => {
                return Ok(());
            }
            Event::Key(Key::Char('t')) => board.shows_totals ^= true,
            Event::Key(Key::Char(' ' | 'p')) => board.is_paused ^= true,
            Event::Key(Key::Ctrl('l')) => clear(&mut terminal)?,
            Event::Sample(sample) => board.take(*sample),
            Event::Key(_) | Event::Resized => {}
        }
    }
}

/// `Terminal::clear` asks where the cursor is, and the answer would go to the thread of the keys.
fn clear(terminal: &mut Terminal<TermionBackend<impl io::Write>>) -> io::Result<()> {
    terminal.resize(terminal.size()?.into())
}

fn watch(
    sample: impl Fn() -> Result<Snapshot> + Send + 'static,
    interval: Duration,
) -> io::Result<Receiver<Event>> {
    let (sender, events) = mpsc::sync_channel(16);
    let mut signals = Signals::new([SIGWINCH, SIGINT, SIGTERM, SIGHUP, SIGQUIT])?;
    forward(&sender, move || match signals.forever().next() {
        Some(SIGWINCH) => Event::Resized,
        _ => Event::Quit,
    })?;
    let mut keys = io::stdin().keys();
    forward(&sender, move || keys.next().and_then(Result::ok).map_or(Event::Quit, Event::Key))?;
    forward(&sender, move || {
        thread::sleep(interval);
        Event::Sample(Box::new(sample()))
    })?;
    Ok(events)
}

fn forward(
    sender: &SyncSender<Event>,
    mut next: impl FnMut() -> Event + Send + 'static,
) -> io::Result<()> {
    let sender = sender.clone();
    thread::Builder::new().spawn(move || while sender.send(next()).is_ok() {}).map(drop)
}
