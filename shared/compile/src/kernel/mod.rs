//! The event loop of a small model as one function: Gillespie's direct method, with a few clocks
//! for general delays beside it.

mod generate;
mod guard;
mod layout;

use sanderling_model::{Expr, Network, Statement};

use self::layout::{HORIZON, LATEST, Layout, STATUS, SUPPLY, Status, TIME};
use crate::CompileError;
use crate::native::{Assembler, LoopFn, Native};

/// A model and what is watched on it. Every place that it reads or assigns to is a fixed
/// slot, and its expressions have no free variables.
#[derive(Debug, Default)]
pub struct Chain<'a> {
    pub transitions: Vec<Transition<'a>>,
    /// Those that have a clock, in the order that breaks ties. Their rate only says whether they
    /// are enabled. They are numbered after the others.
    pub clocked: Vec<Transition<'a>>,
    pub integrals: Vec<Integral>,
    /// The loop stops when one of them becomes true while it is armed.
    pub conditions: Vec<Expr>,
}

#[derive(Debug)]
pub struct Transition<'a> {
    /// A real that is checked not to be negative; zero while disabled.
    pub rate: Expr,
    /// They all read the marking before the transition, and assign to different slots.
    pub effects: Vec<&'a [Statement]>,
    /// Reals, read before the transition and each added to the integral of that index.
    pub impulses: Vec<(usize, Expr)>,
}

/// A total that grows with time and with impulses.
#[derive(Debug)]
pub struct Integral {
    /// A real.
    pub rate: Expr,
    /// Whether each transition first sets the total to zero.
    pub forgets: bool,
    /// Whether the loop stops when an impulse carries the total to its alarm.
    pub alarmed: bool,
}

/// Why the loop stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// Every draw was used, or every delay of a clock.
    Draws,
    /// The next transition would come after the horizon. Its draw is used up.
    Horizon,
    /// Nothing can happen by the horizon, whatever the draws.
    Deadlock,
    /// An armed condition holds, or a total has reached its alarm.
    Watch,
    /// The effect or an impulse of the latest transition failed. The marking is the one before it.
    EffectFault,
    /// A rate or an armed condition fails in the current marking.
    MarkingFault,
}

pub struct Kernel {
    code: Native<LoopFn>,
    layout: Layout,
    /// The memory at time 0, and whether its rates could be computed.
    start: (Vec<i64>, bool),
}

impl Kernel {
    pub fn compile(network: &Network, chain: &Chain) -> Result<Self, CompileError> {
        let layout = Layout::new(network.initial().len(), chain);
        let mut assembler = Assembler::new(layout.words)?;
        let code = assembler
            .define(|b, arguments| generate::event_loop(b, arguments, network, chain, &layout))?;
        let code = assembler.finish()?.link(code);

        let mut memory = vec![0; layout.words];
        memory[layout.marking..layout.stocks].copy_from_slice(network.initial());
        memory[layout.alarms..][..chain.integrals.len()].fill(word(f64::INFINITY));
        memory[STATUS] = Status::Stale as i64;
        code.run(&mut memory, &[]);
        memory[layout.stocks..].fill(0);
        let sound = memory[STATUS] != Status::MarkingFault as i64;
        Ok(Self { code, layout, start: (memory, sound) })
    }

    /// A trajectory at time 0 with nothing armed.
    pub fn machine(&self) -> Machine<'_> {
        Machine { kernel: self, memory: self.start.0.clone() }
    }
}

/// The state of one trajectory.
pub struct Machine<'a> {
    kernel: &'a Kernel,
    memory: Vec<i64>,
}

fn word(real: f64) -> i64 {
    real.to_bits().cast_signed()
}

impl Machine<'_> {
    #[inline]
    fn real(&self, index: usize) -> f64 {
        f64::from_bits(self.memory[index].cast_unsigned())
    }

    /// Goes back to time 0 and disarms everything. False if a rate fails in the initial marking.
    /// Like [`run`](Self::run), it needs every clock to be [supplied](Self::supply).
    #[inline]
    #[must_use]
    pub fn restart(&mut self) -> bool {
        let (layout, (start, sound)) = (&self.kernel.layout, &self.kernel.start);
        self.memory[..layout.stocks].copy_from_slice(&start[..layout.stocks]);
        if layout.clocks == 0 { *sound } else { self.refresh([]) }
    }

    /// The same, but in `marking`, and with each of `clocks` due at its time.
    #[must_use]
    pub fn resume(
        &mut self,
        marking: &[i64],
        clocks: impl IntoIterator<Item = (usize, f64)>,
    ) -> bool {
        let layout = &self.kernel.layout;
        self.memory[..layout.marking].copy_from_slice(&self.kernel.start.0[..layout.marking]);
        self.memory[layout.marking..layout.stocks].copy_from_slice(marking);
        self.refresh(clocks)
    }

    /// Computes every rate, and starts the clocks that are enabled and not among `running`.
    fn refresh(&mut self, running: impl IntoIterator<Item = (usize, f64)>) -> bool {
        let layout = &self.kernel.layout;
        let dues = &mut self.memory[layout.dues..][..layout.clocks];
        dues.fill(word(f64::INFINITY));
        running.into_iter().for_each(|(clock, due)| dues[clock] = word(due));
        self.memory[STATUS] = Status::Stale as i64;
        self.run(0.0, &[]).0 != Exit::MarkingFault
    }

    /// Gives new delays to each clock that has none left. `draw` takes the number of the clock.
    #[inline]
    pub fn supply(&mut self, mut draw: impl FnMut(usize) -> f64) {
        let layout = &self.kernel.layout;
        for clock in 0..layout.clocks {
            if self.memory[layout.stocks + clock] <= 0 {
                self.memory[layout.stocks + clock] = SUPPLY as i64;
                self.memory[layout.delays + clock * SUPPLY..][..SUPPLY]
                    .fill_with(|| word(draw(clock).min(f64::MAX)));
            }
        }
    }

    /// Throws away the delays that were drawn ahead.
    pub fn discard_delays(&mut self) {
        self.memory[self.kernel.layout.stocks..].fill(0);
    }

    /// When each clock is due; infinite if it is idle.
    #[inline]
    pub fn dues(&self) -> impl Iterator<Item = f64> {
        (0..self.kernel.layout.clocks).map(|clock| self.real(self.kernel.layout.dues + clock))
    }

    /// Takes transitions, each with an exponential and a uniform draw, until there is a reason to
    /// stop. Returns that and the number of draws used. Time stays at the latest transition.
    #[inline]
    pub fn run(&mut self, horizon: f64, draws: &[[f64; 2]]) -> (Exit, usize) {
        // An idle clock lies beyond every horizon.
        self.memory[HORIZON] = word(horizon.min(f64::MAX));
        let used = self.kernel.code.run(&mut self.memory, draws);
        (Status::exit(self.memory[STATUS]), used)
    }

    /// Lets time pass until `time` with no transition.
    #[inline]
    pub fn wait(&mut self, time: f64) {
        let (layout, waited) = (&self.kernel.layout, time - self.time());
        for index in 0..layout.integrals {
            let total = self.total(index) + self.real(layout.reward_rates + index) * waited;
            self.memory[layout.totals + index] = word(total);
        }
        self.memory[TIME] = word(time);
    }

    #[inline]
    pub fn time(&self) -> f64 {
        self.real(TIME)
    }

    #[inline]
    pub fn marking(&self) -> &[i64] {
        &self.memory[self.kernel.layout.marking..self.kernel.layout.stocks]
    }

    /// The index of the transition that was chosen last.
    pub fn latest(&self) -> usize {
        self.memory[LATEST] as usize
    }

    #[inline]
    pub fn total(&self, integral: usize) -> f64 {
        self.real(self.kernel.layout.totals + integral)
    }

    #[inline]
    pub fn set_alarm(&mut self, integral: usize, level: f64) {
        self.memory[self.kernel.layout.alarms + integral] = word(level);
    }

    pub fn is_armed(&self, condition: usize) -> bool {
        self.memory[self.kernel.layout.armed + condition] != 0
    }

    /// A condition is looked at only after a transition that may change it, so it should be false
    /// when it is armed.
    #[inline]
    pub fn arm(&mut self, condition: usize, armed: bool) {
        self.memory[self.kernel.layout.armed + condition] = armed.into();
    }
}
