//! `wirepace init`: a starter scenario, and the files for Prometheus and Grafana.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use crate::failure::Failure;
use crate::outputs::{cannot_write, print};

macro_rules! from_config {
    ($($name:literal),*) => {[$(($name, include_str!(concat!("../../../config/", $name)))),*]};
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
    for (name, text) in FILES {
        let path = folder.join(name);
        let is_kept = path.symlink_metadata().is_ok();
        if !is_kept {
            // Their comments name paths in the repository.
            create(&path, &text.replace("config/", ""))
                .map_err(|error| cannot_write(&path, error))?;
        }
        print(&format!("{} {}\n", if is_kept { "kept " } else { "wrote" }, path.display()))?;
    }
    print(NEXT)
}

fn create(path: &Path, text: &str) -> std::io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    File::create_new(path)?.write_all(text.as_bytes())
}
