//! Many small jobs in one allocation.

use super::{RUN, Slurm};

fn grouped(keys: &str) -> Option<Slurm> {
    Slurm::new(&format!(
        "config.n = [1, 2, 3, 4, 5]\nrule.all.input = 'out/{{n}}'\n[rule.part]\noutput = 'out/{{n}}'\n{keys}"
    ))
}

#[test]
fn a_group_is_one_allocation_with_the_time_of_all_and_no_part_of_the_key() {
    let Some(slurm) = grouped("group = 3\nresources.time = '2m'\nshell = 'echo $SLURM_JOB_ID > {output}'") else {
        return;
    };
    slurm.ox(RUN).assert_ok().assert_says("5 succeeded");
    assert_eq!(slurm.jobs("%j %l"), ["part 6:00"; 2]);
    assert_eq!(slurm.sh("sort out/* | uniq -c | cut -c 7 | sort; ls .oxymake/submitted"), "2\n3\n");
    slurm.replace("Oxymakefile.toml", "group = 3", "group = 2");
    slurm.ox(RUN).assert_ran_nothing();
}

#[test]
fn a_job_that_fails_or_times_out_leaves_the_others_of_its_group_alone() {
    let shell = "shell = 'case {n} in 1) timeout 60 sh -c \"echo \\$\\$ > ../child; exec sleep 60\" & wait ;; 2) echo broke; exit 3 ;; esac; touch {output}'";
    let Some(slurm) = grouped(&format!("group = 5\ntimeout = '3s'\n{shell}")) else { return };
    slurm.ox("run -k --executor slurm").assert_fails(["timed out", "broke", "3 succeeded, 2 failed"]);
    assert_eq!(slurm.jobs("%T"), ["COMPLETED"]);
    assert_eq!(slurm.tool("ps -o state= -p $(cat ../child) | grep -v Z"), "");
}
