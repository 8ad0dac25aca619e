//! Finds the lines for which a server has refused a batch, and delivers the rest.
//!
//! A 400 does not say whether the lines or the set-up are at fault. A *canary* is a line that the
//! server is known to accept, so posting it tests the set-up. A line is dropped only if the server
//! refuses it twice, and accepts the canary before, between and after those refusals.

use super::line_protocol::series;

/// How many lines of the batch, and how many later ones, are tried as the canary.
const CANDIDATES: usize = 8;

/// A write API.
pub(super) trait Server {
    /// Returns once the server has accepted the lines, or refused them.
    fn write(&mut self, lines: &[String]) -> impl Future<Output = Result<(), Refusal>> + Send;
}

#[derive(Debug)]
pub(super) struct Refusal {
    pub(super) answer: String,
    /// How many lines the server says that it has dropped.
    pub(super) dropped: Option<usize>,
}

/// The lines that were dropped.
#[derive(Debug, Default)]
pub(super) struct Loss {
    pub(super) count: usize,
    /// The server's answer to the last dropped line.
    pub(super) answer: String,
}

/// Delivers what it can of a refused batch. Fails if the server accepts no line as the canary.
///
/// `newest` gives later lines to try as the canary. It is only awaited if no line that was tried
/// from the batch is accepted.
pub(super) async fn bisect(
    server: &mut impl Server,
    mut lines: Vec<String>,
    refusal: Refusal,
    newest: impl Future<Output = Vec<String>>,
) -> Result<Loss, Refusal> {
    // Bad lines mostly share a tag, so sorting by series finds them in fewer posts.
    lines.sort_by(|a, b| series(a).cmp(series(b)));
    let canary = match first_accepted(server, &lines).await {
        Some(at) => lines.remove(at),
        None => {
            let mut newest = newest.await;
            newest.reverse();
            newest.sort_by(|a, b| series(a).cmp(series(b)));
            newest.swap_remove(first_accepted(server, &newest).await.ok_or(refusal)?)
        }
    };

    // The second pass delivers the lines that a transient server fault refused in the first.
    let mut parts = vec![&lines[..]];
    let mut answer = String::new();
    for _ in 0..2 {
        let refused = refused_parts(server, parts, &mut answer).await;
        if !refused.is_empty() {
            server.write(std::slice::from_ref(&canary)).await?;
        }
        parts = refused;
    }
    Ok(Loss { count: parts.iter().map(|part| part.len()).sum(), answer })
}

/// Halves the parts until each is accepted or refused whole, and returns the refused ones.
/// `last_answer` is set to the server's answer to the last of those.
async fn refused_parts<'a>(
    server: &mut impl Server,
    mut parts: Vec<&'a [String]>,
    last_answer: &mut String,
) -> Vec<&'a [String]> {
    let mut refused = Vec::new();
    parts.reverse();
    while let Some(part) = parts.pop().filter(|part| !part.is_empty()) {
        match server.write(part).await {
            Ok(()) => {}
            Err(Refusal { answer, dropped }) if part.len() == 1 || dropped == Some(part.len()) => {
                refused.push(part);
                *last_answer = answer;
            }
            Err(_) => {
                let (earlier, later) = part.split_at(part.len() / 2);
                parts.extend([later, earlier]);
            }
        }
    }
    refused
}

/// Tries the first line of several series, and returns the index of the first that is accepted.
/// `lines` must be sorted by series.
async fn first_accepted(server: &mut impl Server, lines: &[String]) -> Option<usize> {
    let begins_series = |&at: &usize| at == 0 || series(&lines[at - 1]) != series(&lines[at]);
    let firsts = Vec::from_iter((0..lines.len()).filter(begins_series));
    let step = firsts.len().div_ceil(CANDIDATES).max(1);
    for at in firsts.into_iter().step_by(step) {
        if server.write(&lines[at..=at]).await.is_ok() {
            return Some(at);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// Accepts a post only if no line is bad. `is_bad` is given the post's number and the line.
    struct FakeServer<F> {
        is_bad: F,
        /// Whether it stores the good lines and reports how many it dropped, as InfluxDB 1 and 2 do.
        is_partial: bool,
        posts: usize,
        stored: BTreeSet<String>,
    }

    impl<F: Fn(usize, &str) -> bool + Send> Server for FakeServer<F> {
        async fn write(&mut self, lines: &[String]) -> Result<(), Refusal> {
            self.posts += 1;
            let good = Vec::from_iter(lines.iter().filter(|l| !(self.is_bad)(self.posts, l)));
            let dropped = lines.len() - good.len();
            if dropped == 0 || self.is_partial {
                self.stored.extend(good.into_iter().cloned());
            }
            let answer = format!("400 for port {}", self.posts);
            let refusal = Refusal { answer, dropped: self.is_partial.then_some(dropped) };
            if dropped == 0 { Ok(()) } else { Err(refusal) }
        }
    }

    fn refusing<F: Fn(usize, &str) -> bool>(is_bad: F) -> FakeServer<F> {
        FakeServer { is_bad, is_partial: false, posts: 0, stored: BTreeSet::new() }
    }

    /// Sends 4,096 lines of 16 tags in turn, and returns how many were dropped.
    async fn lost(server: &mut impl Server) -> Option<usize> {
        let lines =
            Vec::from_iter((0..4096).map(|n| format!("m,tag=t{:x} quality=1i {n}\n", n % 16)));
        let refusal = server.write(&lines).await.unwrap_err();
        let newest = async { vec!["m,tag=new quality=1i 5000\n".into()] };
        bisect(server, lines, refusal, newest).await.ok().map(|loss| loss.count)
    }

    #[tokio::test]
    async fn a_server_that_takes_nothing_costs_no_line_and_few_posts() {
        let mut server = refusing(|_, _| true);
        assert_eq!((lost(&mut server).await, server.posts), (None, 1 + CANDIDATES + 1));
    }

    #[tokio::test]
    async fn exactly_the_bad_lines_are_lost_however_many_there_are() {
        for is_partial in [false, true] {
            let mut server = FakeServer { is_partial, ..refusing(|_, line| line.ends_with("7\n")) };
            assert_eq!((lost(&mut server).await, server.stored.len()), (Some(409), 4096 - 409));
        }
    }

    #[tokio::test]
    async fn a_tag_in_conflict_is_found_in_few_posts_if_the_server_counts() {
        let mut server =
            FakeServer { is_partial: true, ..refusing(|_, line| line.contains("=t0 ")) };
        assert_eq!((lost(&mut server).await, server.stored.len()), (Some(256), 4096 - 256));
        assert!(server.posts < 40, "{}", server.posts);
    }

    #[tokio::test]
    async fn a_batch_that_is_too_old_does_not_block_the_samples_after_it() {
        let mut server =
            FakeServer { is_partial: true, ..refusing(|_, line| !line.contains("new")) };
        assert_eq!(lost(&mut server).await, Some(4096));
        assert!(server.posts < 20, "{}", server.posts);
    }

    #[tokio::test]
    async fn a_fault_that_comes_and_goes_costs_no_good_line() {
        let mut server =
            refusing(|post, line| (4..40).contains(&post) || line.ends_with(" 4095\n"));
        assert_eq!((lost(&mut server).await, server.stored.len()), (Some(1), 4095));
    }

    #[tokio::test]
    async fn a_server_that_is_mended_or_breaks_midway_costs_no_good_line() {
        for turn in 1..30 {
            let mut repaired = refusing(|post, _| post <= turn);
            let count = lost(&mut repaired).await;
            assert!(count.is_none() || repaired.stored.len() >= 4096, "{turn}");
            assert_eq!(count.unwrap_or(0), 0);

            let mut broken = refusing(|post, line| post > turn || line.ends_with(" 4095\n"));
            let count = lost(&mut broken).await;
            assert!(count.is_none() || (count, broken.stored.len()) == (Some(1), 4095), "{turn}");
        }
    }
}
