//! What an event does, by the evaluator: who can take part, and the marking that follows.

use crate::{ActivityId, Diagnostic, Evaluator, EventId, Impulse, Network, Occasion, Party, Shape};

/// An instance of an activity that completes, and the case that it takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Participant {
    pub activity: ActivityId,
    pub instance: usize,
    pub case: usize,
}

/// One way in which an instance of an event happens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Firing {
    pub event: EventId,
    pub instance: usize,
    pub participants: Vec<Participant>,
}

impl Firing {
    /// The event's name, with the cases and replicas that were chosen.
    pub fn name(&self, network: &Network) -> String {
        const SHOWN: usize = 4;
        let show = |participant: &Participant| {
            let activity = network.activity(participant.activity);
            let name = network.shape(activity.component).name(&activity.name, participant.instance);
            match &activity.cases[participant.case].name {
                Some(case) => format!("{name}.{case}"),
                None if activity.cases.len() > 1 => {
                    format!("{name} (case {})", participant.case + 1)
                }
                None => name,
            }
        };
        let event = network.event(self.event);
        match &self.participants[..] {
            [only] if network.activity(only.activity).name == event.name => show(only),
            all => {
                let names: Vec<String> = all.iter().take(SHOWN).map(show).collect();
                let more = if all.len() > SHOWN { ", …" } else { "" };
                let event = network.event_name(self.event, self.instance);
                format!("{event} ({}{more})", names.join(", "))
            }
        }
    }
}

impl Evaluator<'_> {
    /// Every way in which an instance of an event can happen in `marking`, each with its rate or
    /// weight, which is positive. `None` if there are more than `limit`.
    pub fn firings(
        &mut self,
        id: EventId,
        instance: usize,
        marking: &[i64],
        limit: usize,
    ) -> Result<Option<Vec<(f64, Firing)>>, Diagnostic> {
        let network = self.network;
        let mut seats = Vec::new();
        for seat in network.seats(id, instance) {
            let mut ready = Vec::new();
            for (activity, instance) in seat {
                self.enter(network.activity_shape(activity), instance);
                if self.holds(&network.activity(activity).guard, marking)? {
                    ready.push((activity, instance));
                }
            }
            if ready.is_empty() {
                return Ok(Some(Vec::new()));
            }
            seats.push(ready);
        }
        let mut firings = vec![(1.0, Firing { event: id, instance, participants: Vec::new() })];
        for seat in seats {
            let options = self.options(&seat, marking)?;
            if firings.len() * options.len() > limit {
                return Ok(None);
            }
            if let [(weight, participant)] = options[..] {
                for (so_far, firing) in &mut firings {
                    *so_far *= weight;
                    firing.participants.push(participant);
                }
                continue;
            }
            let extend = |(so_far, firing): &(f64, Firing), &(weight, participant)| {
                let participants = [&firing.participants[..], &[participant]].concat();
                (so_far * weight, Firing { participants, ..*firing })
            };
            firings = firings.iter().flat_map(|a| options.iter().map(|b| extend(a, b))).collect();
        }
        Ok(Some(firings))
    }

    /// The cases of enabled activities that have a positive weight.
    fn options(
        &mut self,
        ready: &[(ActivityId, usize)],
        marking: &[i64],
    ) -> Result<Vec<(f64, Participant)>, Diagnostic> {
        let mut options = Vec::new();
        for &(id, instance) in ready {
            let activity = self.network.activity(id);
            self.enter(self.network.activity_shape(id), instance);
            let weight = self.real(&activity.intensity(), marking)?;
            if weight == 0.0 {
                continue;
            }
            let total = self.real(&activity.total_probability(), marking)?;
            for (case, details) in activity.cases.iter().enumerate() {
                let probability = self.real(&details.probability, marking)? / total;
                if probability > 0.0 {
                    options
                        .push((weight * probability, Participant { activity: id, instance, case }));
                }
            }
        }
        Ok(options)
    }

    /// The marking after `firing`.
    pub fn fire(&mut self, firing: &Firing, before: &[i64]) -> Result<Vec<i64>, Diagnostic> {
        let network = self.network;
        let mut marking = before.to_vec();
        let mut stores: Vec<(usize, i64)> = Vec::new();
        for participant in &firing.participants {
            let effect = &network.activity(participant.activity).cases[participant.case].effect;
            let mut written = Vec::new();
            self.enter(network.activity_shape(participant.activity), participant.instance);
            self.execute(effect, &mut marking, &mut |slot, by| written.push((slot, by.span)))?;
            if firing.participants.len() == 1 {
                return Ok(marking);
            }
            if let Some(&(slot, span)) =
                written.iter().find(|(slot, _)| stores.iter().any(|store| store.0 == *slot))
            {
                let (event, place) = (firing.name(network), network.slot_name(slot));
                let message = format!("two participants of {event} both assign to `{place}`");
                return Err(Diagnostic::at(span, message)
                    .hint("synchronised activities act at once, so only one may change a place"));
            }
            stores.extend(written.iter().map(|&(slot, _)| (slot, marking[slot])));
            written.iter().for_each(|&(slot, _)| marking[slot] = before[slot]);
        }
        stores.into_iter().for_each(|(slot, value)| marking[slot] = value);
        Ok(marking)
    }

    /// What `firing` earns from `impulses`.
    pub fn earnings(
        &mut self,
        impulses: &[Impulse],
        firing: &Firing,
        before: &[i64],
    ) -> Result<f64, Diagnostic> {
        let network = self.network;
        let mut earned = 0.0;
        for impulse in impulses {
            if impulse.on == Occasion::Event(firing.event) {
                self.enter(network.event_shape(firing.event), firing.instance);
                earned += self.real(&impulse.value, before)?;
            }
            for participant in firing.participants.iter().filter(|each| impulse.on.involves(each)) {
                self.enter(network.activity_shape(participant.activity), participant.instance);
                earned += self.real(&impulse.value, before)?;
            }
        }
        Ok(earned)
    }
}

impl Occasion {
    /// The indices that an impulse on it may use.
    pub fn shape(self, network: &Network) -> &Shape {
        match self {
            Self::Event(event) => network.event_shape(event),
            Self::Activity(activity) | Self::Case(activity, _) => network.activity_shape(activity),
        }
    }

    /// Whether it can come with an event.
    pub fn belongs_to(self, network: &Network, id: EventId) -> bool {
        match self {
            Self::Event(event) => event == id,
            Self::Activity(own) | Self::Case(own, _) => {
                network.event(id).activities().any(|each| each == own)
            }
        }
    }

    /// Whether this is a completion of the participant's activity or case.
    pub fn involves(self, participant: &Participant) -> bool {
        self == Self::Activity(participant.activity)
            || self == Self::Case(participant.activity, participant.case)
    }
}

/// The lists of activity instances from each of which one takes part for `party`.
fn seats_of(
    network: &Network,
    event: EventId,
    instance: usize,
    party: &Party,
) -> Vec<Vec<(ActivityId, usize)>> {
    let instances = |id| network.instances_within(event, instance, id);
    match party.activities.first() {
        Some(&first) if party.every_replica => instances(first)
            .map(|instance| party.activities.iter().map(|&id| (id, instance)).collect())
            .collect(),
        _ => {
            let all = party.activities.iter().flat_map(|&id| instances(id).map(move |i| (id, i)));
            vec![all.collect()]
        }
    }
}

impl Network {
    /// The lists of activity instances from each of which one takes part in an instance of an event.
    pub fn seats(
        &self,
        event: EventId,
        instance: usize,
    ) -> impl Iterator<Item = Vec<(ActivityId, usize)>> {
        self.event(event)
            .parties
            .iter()
            .flat_map(move |party| seats_of(self, event, instance, party))
    }

    /// The instances of an activity that belong to one instance of an event.
    pub fn instances_within(
        &self,
        event: EventId,
        instance: usize,
        activity: ActivityId,
    ) -> std::ops::Range<usize> {
        let inner = &self.activity_shape(activity).0[self.event_shape(event).0.len()..];
        let count: usize = inner.iter().map(|axis| axis.length).product();
        instance * count..(instance + 1) * count
    }
}
