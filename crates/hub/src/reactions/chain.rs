//! Ends the chains in which reasoners or actions set each other going.
//!
//! A depth alone would let a chain that branches grow beyond any machine. So each has an allowance too, which is
//! divided wherever it branches.

use twinward_store::Chain;

const DEPTH: u32 = 8;
/// Observations, or starts of actions, that may follow from one request, in all.
const ALLOWANCE: u32 = 10_000;

/// The chain of each of `sent` of those, from one of `senders` reactions that heard the same event.
pub(crate) fn next(chain: Chain, senders: usize, sent: usize) -> Result<Chain, String> {
    let count = |number: usize| u32::try_from(number).unwrap_or(u32::MAX).max(1);
    if chain.depth >= DEPTH {
        return Err(format!("the loop was cut: {DEPTH} reactions in a row have each started another"));
    }
    let left = (ALLOWANCE.saturating_sub(chain.spent) / count(senders)).checked_sub(count(sent));
    let left =
        left.ok_or_else(|| format!("the loop was cut: it has used its share of {ALLOWANCE} reactions"))?;
    Ok(Chain { depth: chain.depth + 1, spent: ALLOWANCE - left / count(sent) })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn descendants(chain: Chain, senders: usize, sent: usize) -> usize {
        next(chain, senders, sent).map_or(0, |next| senders * sent * (1 + descendants(next, senders, sent)))
    }

    #[test]
    fn however_a_chain_branches_it_stays_within_its_allowance() {
        assert_eq!(descendants(Chain::default(), 1, 1), 8);
        assert_eq!(descendants(Chain::default(), 10, 1000), 10_000);
        for (senders, sent) in [(1, 2), (3, 1), (4, 4), (64, 16), (1, 16_000), (4096, 2)] {
            assert!(descendants(Chain::default(), senders, sent) <= 10_000, "{senders} {sent}");
        }
    }
}
