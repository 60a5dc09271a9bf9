//! The script for Slurm. `deploy/slurm/check` runs it under a real one.

use std::process::Command;

use crate::support::Sandbox;

#[test]
fn the_script_gives_a_worker_its_allocation_and_keeps_text_as_text() {
    let (sandbox, directory) = (Sandbox::with("empty", ""), "it's $(touch x) `y`");
    let quoted = shlex::try_quote(directory).unwrap();
    assert_eq!(sandbox.run(&format!("coordinator --init --dir {quoted}")).code, 0);
    let command =
        format!("slurm --workers 3 --access {quoted}/access.json --allow-external 'a; b'");
    let script =
        sandbox.run(&format!("{command} --dry-run -- --time 5 --comment 'a \"b\" #c'")).stdout;
    for line in [
        "#SBATCH --array=1-3",
        "#SBATCH --signal=B:TERM@30",
        r#"#SBATCH --time 5 --comment "a \"b\" #c""#,
    ] {
        assert!(script.lines().any(|own| own == line), "{script}");
    }
    let output = Command::new("sh")
        .args(["-c", &script.replace("\nexec ", "\nprintf '%s\\n' ")])
        .envs([("SLURM_CPUS_PER_TASK", "3"), ("SLURM_MEM_PER_CPU", "1000")])
        .env_remove("SLURM_MEM_PER_NODE")
        .current_dir(sandbox.path())
        .output();
    let words = String::from_utf8(output.unwrap().stdout).unwrap();
    for part in [
        &format!("/{directory}/worker-access.json\n"),
        "\n--allow-external=a; b\n",
        "\n--threads\n3\n--max-memory\n2700MiB\n",
    ] {
        assert!(words.contains(part), "{words}");
    }

    sandbox
        .run(&format!("{command} --dry-run -- '--comment=a\nb'"))
        .assert_fails(2, "control character");
    sandbox.start_with(&[("PATH", "")], &command).wait().assert_fails(1, "cannot run sbatch");
}
