//! Limits on failed sign-ins.
//!
//! Each limit is a leaky bucket: a failure adds a period of debt, time pays it off, and too much debt
//! blocks further attempts. An attempt is charged before its slow hash and refunded if it succeeds, so
//! that sending many at once gains nothing.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Mutex, MutexGuard, PoisonError};

use twinward_model::{Timestamp, UserId};

use crate::Error;

const SECOND: i64 = 1_000_000;
/// How long a successful sign-in exempts its address from the limit on the account as a whole.
const FAMILIAR_FOR: i64 = 7 * 24 * 3600 * SECOND;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Bucket {
    AccountFrom(UserId, IpAddr),
    Address(IpAddr),
    Account(UserId),
}

impl Bucket {
    /// How many failures may come in a burst, and the period that each costs.
    fn limit(self) -> (i64, i64) {
        match self {
            Self::AccountFrom(..) => (10, 30 * SECOND),
            Self::Address(_) => (100, SECOND),
            Self::Account(_) => (50, 10 * SECOND),
        }
    }
}

#[derive(Default)]
pub(super) struct Throttle(Mutex<Ledger>);

#[derive(Default)]
struct Ledger {
    /// When each bucket will be empty again.
    debts: HashMap<Bucket, i64>,
    /// Until when an address counts as one that the account's owner uses.
    familiar: HashMap<(UserId, IpAddr), i64>,
    prune_at: usize,
}

impl Throttle {
    pub(super) fn admit(&self, account: UserId, address: IpAddr, now: Timestamp) -> Result<(), Error> {
        self.ledger().admit(account, network_of(address), now.0)
    }

    pub(super) fn charge(&self, account: UserId, address: IpAddr, now: Timestamp) -> Result<(), Error> {
        let (mut ledger, address) = (self.ledger(), network_of(address));
        ledger.admit(account, address, now.0)?;
        ledger.prune(now.0);
        for bucket in buckets(account, address) {
            let empty_at = ledger.debts.entry(bucket).or_default();
            *empty_at = now.0.max(*empty_at) + bucket.limit().1;
        }
        Ok(())
    }

    pub(super) fn refund(&self, account: UserId, address: IpAddr, now: Timestamp) {
        let (mut ledger, address) = (self.ledger(), network_of(address));
        for bucket in buckets(account, address) {
            ledger.debts.entry(bucket).and_modify(|empty_at| *empty_at -= bucket.limit().1);
        }
        ledger.familiar.insert((account, address), now.0 + FAMILIAR_FOR);
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Ledger {
    fn admit(&self, account: UserId, address: IpAddr, now: i64) -> Result<(), Error> {
        // Otherwise anyone with a few addresses could lock a user out.
        let is_familiar = self.familiar.get(&(account, address)).is_some_and(|until| *until > now);
        let binding = buckets(account, address)
            .into_iter()
            .filter(|it| !(is_familiar && matches!(it, Bucket::Account(_))));
        let waits = binding.filter_map(|bucket| {
            let (burst, period) = bucket.limit();
            Some(self.debts.get(&bucket)? - now - (burst - 1) * period)
        });
        match waits.max().and_then(|wait| u64::try_from(wait).ok()) {
            Some(wait @ 1..) => Err(Error::Throttled { seconds: wait.div_ceil(SECOND.unsigned_abs()) }),
            _ => Ok(()),
        }
    }

    fn prune(&mut self, now: i64) {
        if self.debts.len() >= self.prune_at {
            self.debts.retain(|_, empty_at| *empty_at > now);
            self.familiar.retain(|_, until| *until > now);
            self.prune_at = (self.debts.len() * 2).max(1024);
        }
    }
}

fn buckets(account: UserId, address: IpAddr) -> [Bucket; 3] {
    [Bucket::AccountFrom(account, address), Bucket::Address(address), Bucket::Account(account)]
}

/// What counts as one address: a subscriber holds a whole IPv6 /64.
pub fn network_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = Timestamp(1_700_000_000 * SECOND);

    fn account(number: u128) -> UserId {
        UserId(uuid::Uuid::from_u128(number))
    }

    fn address(number: u8) -> IpAddr {
        [127, 0, 0, number].into()
    }

    #[test]
    fn ten_failures_block_one_account_from_one_address_for_a_while() {
        let throttle = Throttle::default();
        (0..10).for_each(|_| throttle.charge(account(1), address(1), NOW).unwrap());
        assert_eq!(throttle.admit(account(1), address(1), NOW), Err(Error::Throttled { seconds: 30 }));
        assert_eq!(throttle.admit(account(2), address(1), NOW), Ok(()));
        assert_eq!(throttle.admit(account(1), address(2), NOW), Ok(()));
        assert_eq!(throttle.admit(account(1), address(1), Timestamp(NOW.0 + 30 * SECOND)), Ok(()));
    }

    #[test]
    fn successes_cost_nothing() {
        let throttle = Throttle::default();
        for _ in 0..200 {
            assert_eq!(throttle.charge(account(1), address(1), NOW), Ok(()));
            throttle.refund(account(1), address(1), NOW);
        }
    }

    #[test]
    fn one_address_cannot_try_many_accounts() {
        let throttle = Throttle::default();
        let from = |host: u128| IpAddr::from(Ipv6Addr::from_bits(0xfd00 << 112 | host));
        (0..100).for_each(|number| throttle.charge(account(number), from(number), NOW).unwrap());
        assert!(throttle.admit(account(500), from(500), NOW).is_err());
    }

    #[test]
    fn many_addresses_cannot_try_one_account_nor_lock_its_owner_out() {
        let throttle = Throttle::default();
        throttle.charge(account(1), address(200), NOW).unwrap();
        throttle.refund(account(1), address(200), NOW);
        (0..50).for_each(|number| throttle.charge(account(1), address(number), NOW).unwrap());
        assert!(throttle.admit(account(1), address(99), NOW).is_err());
        assert_eq!(throttle.admit(account(1), address(200), NOW), Ok(()));
    }
}
