use std::{fs, process::Command};

use crate::replaced;

const SCRIPT: &str = include_str!("../../../deploy/nearpeer-admin.sh");
const UNIT: &str = include_str!("../../../deploy/nearpeer.service");

#[test]
fn the_admin_script_names_what_the_service_does() {
    for (in_unit, in_script) in [
        ("EnvironmentFile=-/etc/nearpeer/secrets.env", "secrets=/etc/nearpeer/secrets.env"),
        ("WorkingDirectory=/var/lib/nearpeer", "cd /var/lib/nearpeer"),
        ("User=nearpeer", "runuser -u nearpeer"),
        ("--config /etc/nearpeer/nearpeer.toml", "--config /etc/nearpeer/nearpeer.toml"),
    ] {
        assert!(UNIT.contains(in_unit) && SCRIPT.contains(in_script), "{in_unit}");
    }
}

#[test]
fn the_admin_script_passes_on_the_services_database_and_not_the_callers() {
    const URL: &str = "postgres://me:a$b@db/x?sslmode=require&sslrootcert=root.crt";
    let folder = tempfile::tempdir().expect("a folder");
    let path = folder.path().to_str().expect("a plain path");
    let show = r#"echo "${NEARPEER_DATABASE-none} ${PGHOST-none}" #"#;
    let changes = [("/etc/nearpeer", path), ("/var/lib/nearpeer", path), ("exec runuser", show)];
    let script = replaced(SCRIPT, &changes);
    for (secrets, database) in [
        (format!("# A comment\n\nNEARPEER_ADMIN_TOKEN=x\nNEARPEER_DATABASE={URL}"), URL),
        (format!("NEARPEER_DATABASE=\"{URL}\"\r\n"), URL),
        (format!("  NEARPEER_DATABASE = '{URL}' \n"), URL),
        (format!("#NEARPEER_DATABASE={URL}\n"), "none"),
    ] {
        fs::write(folder.path().join("secrets.env"), &secrets).expect("write the secrets");
        let mut bash = Command::new("bash");
        bash.args(["-c", &script]).env("NEARPEER_DATABASE", "sqlite://mine").env("PGHOST", "mine");
        let output = bash.output().expect("run bash");
        assert_eq!(
            String::from_utf8_lossy(&output.stdout),
            format!("{database} none\n"),
            "{secrets}"
        );
    }
}
