//! Indices into the tables of a model, each with its own type.

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident),* $(,)?) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub usize);
    )*};
}

ids! {
    /// An index into the activities.
    ActivityId,
    /// An index into the components.
    ComponentId,
    /// An index into the events.
    EventId,
    /// An index into the parameters.
    ParameterId,
    /// An index into the places.
    PlaceId,
    /// An index into the rewards.
    RewardId,
    /// A variable that is no part of the marking: a replica's index, a loop counter, a `let`.
    VarId,
}

impl ComponentId {
    /// The component that holds all others.
    pub const ROOT: Self = Self(0);
}
