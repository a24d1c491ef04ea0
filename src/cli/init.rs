//! `wirepace init`: a starter scenario, and the files for Prometheus and Grafana.

use std::path::Path;

use crate::cli::failure::Failure;
use crate::cli::files::Claims;
use crate::cli::outputs::print;

macro_rules! from_config {
    ($($name:literal),*) => {[$(($name, include_str!(concat!("../../config/", $name)))),*]};
}

const FILES: [(&str, &str); 7] = from_config![
    "demo.yaml",
    "prometheus.yml",
    "alerts.yml",
    "compose.yml",
    "grafana/dashboards/wirepace.json",
    "grafana/provisioning/dashboards/wirepace.yml",
    "grafana/provisioning/datasources/prometheus.yml"
];

const NEXT: &str = "
In that folder:
  wirepace run demo.yaml            runs it as fast as possible
  wirepace run demo.yaml --paced    runs it in real time, at http://127.0.0.1:9464
  docker compose up                 starts Prometheus, and Grafana at http://127.0.0.1:3000
";

pub fn run(folder: &Path) -> Result<(), Failure> {
    let (mut claims, mut files) = (Claims::default(), Vec::new());
    for (name, text) in FILES {
        let path = folder.join(name);
        let mut claim = || {
            path.parent().map_or(Ok(()), |parent| claims.folder(parent))?;
            claims.document(&path)
        };
        let file = path.symlink_metadata().is_err().then(&mut claim).transpose()?;
        files.push((path, file, text));
    }
    claims.commit()?;
    for (path, file, text) in files {
        // Their comments name paths in the repository.
        let written = file.map(|file| file.write(&text.replace("config/", ""))).transpose()?;
        print(&format!(
            "{} {}\n",
            if written.is_some() { "wrote" } else { "kept " },
            path.display()
        ))?;
    }
    print(NEXT)
}
