#!/usr/bin/env bats
# The job runner's OpenRC script.

load ../guest

setup_file() {
	guest_prepare openrc
}

@test "under OpenRC a restart leaves a job running, and a stop ends it to run again" {
	guest <<-'EOF'
		source /guest/jobs.bash
		dpkg -i /guest/alarmfs.deb
		sed s,@BINDIR@,/usr/bin, /guest/project/conf/alarmfs-jobs.openrc >/etc/init.d/alarmfs-jobs
		chmod +x /etc/init.d/alarmfs-jobs
		rc-service alarmfs-jobs start
		alarmfs
		touch /run/busy
		job_add long rtc 'echo $$ >/run/job; while [ -e /run/busy ]; do sleep 1; done; echo finished'
		echo now >$A/rtc/long
		await test -s /run/job
		rc-service alarmfs-jobs restart
		await grep -q 'long: still running' /var/log/alarmfs-jobs.log
		job_ran long 1
		rc-service alarmfs-jobs stop
		not kill -0 $(</run/job)
		job_result rtc/long 'cut short'
		rm /run/busy
		rc-service alarmfs-jobs start
		await job_result rtc/long ok
		job_ran long 1 1
		grep 'long: finished' /var/log/alarmfs-jobs.log
	EOF
}
