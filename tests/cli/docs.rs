//! The examples in the manual. With `INSTA_UPDATE=always`, the output shown in it is rewritten.

use crate::support::Sandbox;

fn path(page: &str) -> String {
    format!("{}/docs/{page}", env!("CARGO_MANIFEST_DIR"))
}

/// The text without what depends on the machine's speed.
fn timeless(text: &str) -> Vec<&str> {
    text.lines()
        .map(|line| {
            line.split_once(" in ")
                .filter(|_| line.contains(", seed "))
                .map_or(line, |parts| parts.0)
        })
        .collect()
}

#[test]
fn the_tutorial_shows_what_its_commands_print() {
    let (page, sandbox) = (
        std::fs::read_to_string(path("tutorial.md")).unwrap(),
        Sandbox::with("empty", "").automatic(),
    );
    let mut parts: Vec<String> = page.split("```").map(Into::into).collect();
    for block in parts.iter_mut().skip(1).step_by(2) {
        if let Some(model) = block.strip_prefix("san\n// ") {
            sandbox.write(model.lines().next().unwrap(), format!("// {model}"));
        } else if let Some(line) =
            block.strip_prefix("console\n$ sanderling ").and_then(|rest| rest.lines().next())
        {
            let ran = sandbox.run(line);
            assert!(ran.code == 0 && !ran.stderr.contains("warning"), "{line}: {}", ran.stderr);
            *block = format!("console\n$ sanderling {line}\n{}", ran.stdout);
        }
    }
    let actual = parts.join("```");
    if timeless(&actual) != timeless(&page) {
        assert!(
            std::env::var("INSTA_UPDATE").is_ok_and(|mode| mode == "always"),
            "the tutorial should read:\n{actual}"
        );
        std::fs::write(path("tutorial.md"), actual).unwrap();
    }
}

#[test]
fn every_model_in_the_reference_runs() {
    let page = std::fs::read_to_string(path("language.md")).unwrap();
    let models: Vec<&str> =
        page.split("```").filter_map(|block| block.strip_prefix("san\n")).collect();
    assert!(models.len() >= 9);
    for model in models {
        Sandbox::with("m.san", model).automatic().solve("m.san --rel 0.2 --max-time 100s");
    }
}

#[test]
fn every_delay_in_the_reference_runs() {
    let page = std::fs::read_to_string(path("language.md")).unwrap();
    let table = page.split("| Delay |").nth(1).and_then(|rest| rest.split("\n\n").next()).unwrap();
    let delays: Vec<&str> = table.split('`').skip(1).step_by(2).collect();
    assert!(delays.len() >= 25);
    let activities: String = delays
        .iter()
        .enumerate()
        .map(|(n, delay)| format!("activity a{n}: {delay} {{ n += 1 }}\n"))
        .collect();
    Sandbox::with("m.san", format!("place n = 0\n{activities}measure all = at(10, n)"))
        .solve("m.san");
}
