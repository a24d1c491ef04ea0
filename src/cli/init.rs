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

/// Prometheus and Grafana run as users of their own, whom a strict umask would keep out of the file at `path`, and of
/// the folders that lead to it from `folder`.
#[cfg(unix)]
fn open_to_containers(path: &Path, folder: &Path) -> std::io::Result<()> {
    use std::os::unix::fs::PermissionsExt;

    path.ancestors().take_while(|&part| part != folder).try_for_each(|part| {
        let (before, wanted) =
            (part.metadata()?.permissions().mode(), if part.is_dir() { 0o555 } else { 0o444 });
        match before & wanted == wanted {
            true => Ok(()),
            false => std::fs::set_permissions(part, PermissionsExt::from_mode(before | wanted)),
        }
    })
}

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
        #[cfg(unix)]
        if written.is_some() {
            open_to_containers(&path, folder)
                .map_err(|error| crate::cli::files::write_failed(&path, error))?;
        }
        print(&format!(
            "{} {}\n",
            if written.is_some() { "wrote" } else { "kept " },
            path.display()
        ))?;
    }
    print(NEXT)
}
