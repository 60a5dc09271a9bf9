//! A PRISM file as written, before names are resolved.

use sanderling_model::{Span, Type, Value};

use crate::lexer::Token;
use crate::typing::Operator;

#[derive(Debug, Default)]
pub(super) struct File<'a> {
    pub definitions: Vec<Definition<'a>>,
    pub globals: Vec<Variable<'a>>,
    pub modules: Vec<Module<'a>>,
    pub rewards: Vec<Rewards<'a>>,
    pub init: Option<Expression<'a>>,
    pub system: Option<Process<'a>>,
}

#[derive(Debug)]
pub(super) struct Definition<'a> {
    /// That of a label has its quotes.
    pub name: Token<'a>,
    pub body: Body<'a>,
}

#[derive(Debug)]
pub(super) enum Body<'a> {
    Constant(Type, Option<Expression<'a>>),
    Formula(Expression<'a>),
    Label(Expression<'a>),
}

#[derive(Debug)]
pub(super) struct Variable<'a> {
    pub name: Token<'a>,
    pub ty: Type,
    pub range: Option<[Expression<'a>; 2]>,
    pub init: Option<Expression<'a>>,
}

#[derive(Debug)]
pub(super) struct Module<'a> {
    pub name: Token<'a>,
    pub content: Content<'a>,
}

#[derive(Debug)]
pub(super) enum Content<'a> {
    Written { variables: Vec<Variable<'a>>, commands: Vec<Command<'a>> },
    Renamed { base: Token<'a>, pairs: Vec<[Token<'a>; 2]> },
}

#[derive(Debug)]
pub(super) struct Command<'a> {
    pub action: Option<Token<'a>>,
    pub guard: Expression<'a>,
    pub updates: Vec<Update<'a>>,
    pub span: Span,
}

#[derive(Debug)]
pub(super) struct Update<'a> {
    pub rate: Option<Expression<'a>>,
    pub assignments: Vec<(Token<'a>, Expression<'a>)>,
}

#[derive(Debug)]
pub(super) struct Rewards<'a> {
    pub name: Option<Token<'a>>,
    pub items: Vec<RewardItem<'a>>,
    pub span: Span,
}

#[derive(Debug)]
pub(super) struct RewardItem<'a> {
    /// `None` for a state reward, `Some(None)` for transitions without an action.
    pub transition: Option<Option<Token<'a>>>,
    pub guard: Expression<'a>,
    pub value: Expression<'a>,
}

/// What stands between `system` and `endsystem`.
#[derive(Debug)]
pub(super) enum Process<'a> {
    Module(Token<'a>),
    Parallel(Box<Self>, Vec<(Synchronise<'a>, Self)>),
    /// Each step gives actions new names at once; `None` hides one.
    Relabelled(Box<Self>, Vec<Vec<(Token<'a>, Option<Token<'a>>)>>),
}

#[derive(Debug)]
pub(super) enum Synchronise<'a> {
    Common,
    On(Vec<Token<'a>>),
}

#[derive(Debug)]
pub(super) struct Expression<'a> {
    pub form: Form<'a>,
    pub span: Span,
}

#[derive(Debug)]
pub(super) enum Form<'a> {
    Literal(Value),
    /// That of a label has its quotes.
    Name(&'a str),
    Not(Box<Expression<'a>>),
    Minus(Box<Expression<'a>>),
    /// Grouped from the left.
    Chain(Box<Expression<'a>>, Vec<(Operator, Expression<'a>)>),
    Conditional(Box<[Expression<'a>; 3]>),
    Call(&'a str, Vec<Expression<'a>>),
}
