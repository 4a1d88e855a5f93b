package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// addCompany makes an org whose teams have ten people each, and mostly a parent. One team has an organization role,
// and with allStaff it has every member.
func (w *world) addCompany(members, teams, repos int, allStaff bool) *simulator.Org {
	org := w.addOrg("acme", repos)
	logins := []string{simulator.Owner}
	for i := 1; i < members; i++ {
		logins = append(logins, fmt.Sprint("user-", i))
	}
	org.AddMember(logins[1:]...).AddTeam("readers", logins[:min(10, members)]...)
	if allStaff {
		org.AddTeam("readers", logins...)
	}
	org.GiveTeamOrgRole("readers", "all_repo_read")
	slug := func(i int) string { return fmt.Sprint("team-", i) }
	for i := range teams - 1 {
		org.AddMaintainer(slug(i), logins[3*i%members])
		for j := 1; j < 10; j++ {
			org.AddTeam(slug(i), logins[(3*i+j)%members])
		}
		if i%10 != 0 {
			org.AddChildTeam(slug(i-i%10), slug(i))
		}
	}
	for i, repo := range org.Repos() {
		repo.AddTeam(slug(i%(teams-1)), "write")
	}
	return org
}

// output runs a command of the binary that must succeed. It returns what that printed, and how many requests it made.
func (w *world) output(dir string, args ...string) (printed []byte, requests float64) {
	w.sim.ResetRequests()
	cmd := exec.CommandContext(w.ctx, filepath.Join(w.dir, "plumbline"), args...)
	cmd.Dir, cmd.Env = dir, append(w.sim.Env(), "PLUMBLINE_READS_PER_MINUTE=0")
	printed, err := cmd.Output()
	require(err == nil, "%v: %v\n%.2000s", args, err, printed)
	return printed, float64(w.sim.Counts().Requests)
}

func company(b *bench) {
	importAndPoll(b, false)
	if b.shrink == 1 { // A small team of everyone is no different from the others.
		importAndPoll(b, true)
	}
}

// importAndPoll imports a company's people, and counts what it costs to keep watch over them.
func importAndPoll(b *bench, allStaff bool) {
	w, members, teams, repos := b.newWorld(), b.size(1200), b.size(400), b.size(300)
	w.sim.Configure(func(o *simulator.Options) { o.Latency = 0 }) // Only requests are counted.
	org := w.addCompany(members, teams, repos, allStaff)
	dir, err := os.MkdirTemp(w.dir, "import-")
	must(err)
	_, imported := w.output(dir, "import", "org", "acme", "--out", dir)
	printed, planned := w.output(dir, "plan", "--policy", dir, "--format", "json")
	var p plan.Plan
	must(json.Unmarshal(printed, &p))
	require(len(p.Findings) > teams, "the plan has only %d findings for %d teams", len(p.Findings), teams)

	w.serve("", "POLICY="+dir)
	w.awaitPoll(org, time.Time{})
	polled := w.pollAtOnce(org)
	title := fmt.Sprintf("An org of %s, %s and %s is imported",
		prose.Count(members, "member"), prose.Count(teams, "team"), prose.Count(repos, "repository"))
	if allStaff {
		title += ", with everyone in one team"
	}
	b.report(title,
		figure{name: "changes in the imported policy's plan", value: float64(len(p.Changes)), goal: atMost(0)},
		figure{name: "requests of the import", value: imported},
		figure{name: "requests of the plan", value: planned},
		figure{name: "requests of a poll", value: float64(polled.Requests), goal: atMost(40)},
		w.server.processorTime())
}
