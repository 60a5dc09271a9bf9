//! The solution methods. Each has the shape of [`Method`]; none knows which format a model came
//! from, or how its work reaches a worker.

mod combine;
mod method;
mod outcome;
mod problem;
mod reach;
mod simulate;
mod trajectory;

pub use method::{Demand, ExecuteError, Executor, Malformed, Method, Plan, Unit, choose, methods};
pub use outcome::{Answer, Aspect, Conclusion, Fault, Progress, Row, Steady, Work};
pub use problem::{Estimator, Problem, Settings, SteadySettings};
pub use simulate::{Course, Pending, Step, trace};
