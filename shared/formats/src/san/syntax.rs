//! A `.san` file as written, before names are resolved.

use sanderling_model::{Binary, Span, Value};

use crate::goals::Clause;
use crate::lexer::Token;
use crate::typing::Operator;

#[derive(Debug)]
pub(super) struct Declaration<'a> {
    pub name: Token<'a>,
    pub kind: Declared<'a>,
}

#[derive(Debug)]
pub(super) enum Declared<'a> {
    /// The name is the quoted path.
    Import,
    Param {
        ty: Option<Token<'a>>,
        default: Option<Expression<'a>>,
    },
    Enum(Vec<Token<'a>>),
    Let {
        parameters: Vec<Token<'a>>,
        body: Expression<'a>,
    },
    Model {
        parameters: Vec<Formal<'a>>,
        body: Vec<Declaration<'a>>,
    },
    Place(Place<'a>),
    Device(Box<Device<'a>>),
    /// The name is the keyword.
    Connect(Connect<'a>),
    Label,
    Activity(Box<Activity<'a>>),
    /// A `join`, or with a count a `replicate`.
    Part {
        count: Option<Expression<'a>>,
        model: Token<'a>,
        arguments: Vec<Argument<'a>>,
    },
    Reward(Vec<RewardItem<'a>>),
    Measure {
        query: Expression<'a>,
        with: Clause<'a, Expression<'a>>,
    },
}

/// A parameter of a submodel.
#[derive(Debug)]
pub(super) struct Formal<'a> {
    pub name: Token<'a>,
    /// The name of its type, and the number of `[]` after it.
    pub ty: Option<(Token<'a>, usize)>,
}

#[derive(Debug)]
pub(super) struct Place<'a> {
    pub dimensions: Vec<Expression<'a>>,
    /// The name of a type, or a range.
    pub domain: Option<Expression<'a>>,
    pub initial: Option<Expression<'a>>,
}

#[derive(Debug)]
pub(super) struct Device<'a> {
    /// `None` for a single device.
    pub count: Option<Expression<'a>>,
    /// The lifetime of one unit.
    pub delay: (Token<'a>, Vec<Argument<'a>>),
    /// How many units must work, and how many there are.
    pub needs: Option<[Expression<'a>; 2]>,
}

#[derive(Debug)]
pub(super) struct Connect<'a> {
    pub first: Expression<'a>,
    /// Each further end, and whether the connection to it goes both ways.
    pub rest: Vec<(Expression<'a>, bool)>,
    /// What follows `for`.
    pub loops: Vec<(Token<'a>, Expression<'a>)>,
}

#[derive(Debug, Default)]
pub(super) struct Activity<'a> {
    /// `None` for one that only takes part in a synchronisation.
    pub delay: Option<(Token<'a>, Vec<Argument<'a>>)>,
    /// The label, and whether `any` stands before it.
    pub label: Option<(Expression<'a>, bool)>,
    pub guard: Option<Expression<'a>>,
    pub priority: Option<i64>,
    /// What reactivation follows, and whether any change of it counts.
    pub reactivation: Option<(Expression<'a>, bool)>,
    pub before: Vec<Statement<'a>>,
    pub cases: Vec<Case<'a>>,
    pub after: Vec<Statement<'a>>,
}

#[derive(Debug)]
pub(super) struct Case<'a> {
    pub name: Option<Token<'a>>,
    /// `None` for `else`.
    pub probability: Option<Expression<'a>>,
    pub effect: Vec<Statement<'a>>,
    pub span: Span,
}

#[derive(Debug)]
pub(super) enum Statement<'a> {
    Assign { target: Expression<'a>, op: Option<Binary>, value: Expression<'a> },
    Let(Token<'a>, Expression<'a>),
    If { condition: Expression<'a>, then: Vec<Self>, otherwise: Vec<Self> },
    For { name: Token<'a>, over: Expression<'a>, body: Vec<Self> },
}

#[derive(Debug)]
pub(super) struct RewardItem<'a> {
    pub value: Expression<'a>,
    /// `None` for a rate.
    pub on: Option<Expression<'a>>,
    pub guard: Option<Expression<'a>>,
}

#[derive(Debug)]
pub(super) struct Argument<'a> {
    pub name: Option<Token<'a>>,
    pub value: Expression<'a>,
}

#[derive(Debug)]
pub(super) struct Expression<'a> {
    pub form: Form<'a>,
    pub span: Span,
}

type Boxed<'a> = Box<Expression<'a>>;

#[derive(Debug)]
pub(super) enum Form<'a> {
    Literal(Value),
    Name(&'a str),
    /// Members and indices, from the left.
    Path(Boxed<'a>, Vec<Step<'a>>),
    Call(Token<'a>, Vec<Argument<'a>>),
    /// `name in over: term`, as the argument of `sum` and its like.
    Each {
        name: &'a str,
        over: Boxed<'a>,
        term: Boxed<'a>,
    },
    List(Vec<Expression<'a>>),
    /// Both ends included.
    Range(Boxed<'a>, Boxed<'a>),
    In(Boxed<'a>, Boxed<'a>),
    Not(Boxed<'a>),
    Minus(Boxed<'a>),
    Compare(Operator, Boxed<'a>, Boxed<'a>),
    /// Grouped from the left.
    Chain(Boxed<'a>, Vec<(Operator, Expression<'a>)>),
    Conditional(Box<[Expression<'a>; 3]>),
}

#[derive(Debug)]
pub(super) enum Step<'a> {
    Member(Token<'a>),
    Index(Expression<'a>),
}
