//! Keeps track of the subscriptions. The library does not report when one has expired, and lists
//! them only by session.

use std::{collections::HashSet, sync::Arc};

use opcua::server::node_manager::{RequestContext, TypeTreeForUser};
use opcua::server::node_manager::{TypeTreeForUserStatic, TypeTreeReadContext};
use opcua::server::{Subscription, SubscriptionCache};
use parking_lot::Mutex;

/// The sessions that have had a subscription, their own or a transferred one.
#[derive(Default)]
pub(crate) struct Subscribers(Mutex<HashSet<u32>>);

impl Subscribers {
    /// The ids of all subscriptions. It also forgets the sessions that the library no longer has.
    pub(crate) fn subscriptions(&self, cache: &SubscriptionCache) -> HashSet<u32> {
        let (mut sessions, mut all) = (self.0.lock().clone(), HashSet::new());
        sessions.retain(|&session| {
            let own = cache.get_session_subscriptions(session);
            own.map(|own| all.extend(own.lock().subscription_ids())).is_some()
        });
        *self.0.lock() = sessions;
        all
    }

    pub(crate) fn for_each(
        &self,
        cache: &SubscriptionCache,
        mut visit: impl FnMut(&mut Subscription),
    ) {
        let sessions = self.0.lock().clone();
        for own in sessions.into_iter().filter_map(|id| cache.get_session_subscriptions(id)) {
            let mut own = own.lock();
            for id in own.subscription_ids() {
                own.get_mut(id).map(&mut visit);
            }
        }
    }
}

/// This is implemented only because `get_type_tree_static` is the one call by which the library
/// reveals that a session has a subscription.
impl TypeTreeForUser for Subscribers {
    fn get_type_tree_for_user<'a>(
        &'a self,
        context: &'a RequestContext,
    ) -> Box<dyn TypeTreeReadContext + 'a> {
        Box::new(context.type_tree.read())
    }

    fn get_type_tree_static(&self, context: &RequestContext) -> Arc<dyn TypeTreeForUserStatic> {
        self.0.lock().insert(context.session_id);
        context.type_tree.clone()
    }
}

/// Makes a subscription resend the last value of every item. When an item's mode or queue changes,
/// the library may otherwise hold that value back, or drop it.
pub(crate) fn resend(context: &RequestContext, subscription: u32) {
    if let Some(own) = context.subscriptions.get_session_subscriptions(context.session_id)
        && let Some(subscription) = own.lock().get_mut(subscription)
    {
        subscription.set_resend_data();
    }
}

/// Whether the request's session still has this subscription.
pub(crate) fn exists(context: &RequestContext, subscription: u32) -> bool {
    let own = context.subscriptions.get_session_subscriptions(context.session_id);
    own.is_some_and(|own| own.lock().contains(subscription))
}
