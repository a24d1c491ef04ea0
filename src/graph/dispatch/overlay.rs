//! State that many nodes share, such as routes.

use std::any::Any;

use crate::graph::{Context, FlowReport, IpKind, NodeId, Packet, Setup, Trouble};
use crate::units::{Size, bytes};

const ONE_TYPE: &str = "the crate has one type of overlay";

/// What a network holds for a family of nodes. It lives on the engine's thread, and needs no lock.
pub(crate) trait Overlay: Any + Send {
    /// Every node has been prepared.
    fn prepare(&mut self, setup: &mut Setup);

    /// The network is about to start its nodes.
    fn on_start(&mut self, ctx: &mut Context);

    /// A command has been applied, and may have taken some nodes up or down.
    fn after_command(&mut self, has_switched: bool, ctx: &mut Context);

    fn flows(&self) -> Vec<(NodeId, FlowReport)>;

    /// Whether `device` is a host with an interface, whose queue is then its senders' own.
    fn has_own_queue(&self, device: NodeId) -> bool;

    /// `None` if `device` has no route for `packet`, and otherwise the route's MTU as its source knows it.
    fn route_mtu(&mut self, device: NodeId, packet: &Packet, ctx: &Context)
    -> Option<Option<Size>>;

    /// The context's node has been told that its route to `destination` has this MTU.
    fn learn_mtu(&mut self, destination: NodeId, mtu: Size, ctx: &Context);
}

/// The overlay in `place`, made now if this is its first use.
#[inline(always)]
pub(crate) fn overlay_in<O: Overlay + Default>(place: &mut Option<Box<dyn Overlay>>) -> &mut O {
    let overlay: &mut dyn Any = &mut **place.get_or_insert_with(|| Box::new(O::default()));
    overlay.downcast_mut().expect(ONE_TYPE)
}

impl Context<'_> {
    /// Lends the overlay to `work`, which must not call users' code with the context: the overlay
    /// is away meanwhile. Only a node that joined it while being prepared may ask.
    #[inline(always)]
    pub(crate) fn with_overlay<O: Overlay + Default, T>(
        &mut self,
        work: impl FnOnce(&mut O, &mut Context) -> T,
    ) -> T {
        let mut lent = self.borrow_overlay::<O>();
        let result = work(&mut lent, self);
        self.return_overlay(lent);
        result
    }

    /// The same in two steps, for the hot path, where a closure would cost a copy of the packet.
    #[inline(always)]
    pub(crate) fn borrow_overlay<O: Overlay + Default>(&mut self) -> Box<O> {
        self.core
            .overlay
            .take()
            .map_or_else(Box::default, |lent| (lent as Box<dyn Any>).downcast().expect(ONE_TYPE))
    }

    #[inline(always)]
    pub(crate) fn return_overlay(&mut self, lent: Box<impl Overlay>) {
        // Nothing has taken its place, so there is nothing to drop.
        std::mem::forget(self.core.overlay.replace(lent));
    }

    /// Calls one of the overlay's own hooks, if there is an overlay.
    pub(crate) fn tell_overlay(&mut self, hook: impl FnOnce(&mut dyn Overlay, &mut Context)) {
        if let Some(mut overlay) = self.core.overlay.take() {
            hook(&mut *overlay, self);
            self.core.overlay = Some(overlay);
        }
    }

    /// See [`Overlay::has_own_queue`].
    pub(crate) fn has_own_queue(&self, device: NodeId) -> bool {
        self.core.overlay.as_ref().is_some_and(|overlay| overlay.has_own_queue(device))
    }

    /// See [`Overlay::route_mtu`].
    pub(crate) fn route_mtu(&mut self, device: NodeId, packet: &Packet) -> Option<Option<Size>> {
        let mut mtu = None;
        self.tell_overlay(|overlay, ctx| mtu = overlay.route_mtu(device, packet, ctx));
        mtu
    }

    /// If `packet` says that this node sent one that was too big, notes the MTU that it gives and returns that.
    pub(crate) fn learn_mtu_from(&mut self, packet: &Packet) -> Option<Size> {
        let IpKind::Error { trouble: Trouble::TooBig(mtu), destination, .. } = packet.ip()?.kind
        else {
            return None;
        };
        let (destination, mtu) = (destination?, bytes(mtu.into()));
        self.tell_overlay(|overlay, ctx| overlay.learn_mtu(destination, mtu, ctx));
        Some(mtu)
    }
}
