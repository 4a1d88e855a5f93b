package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestUpkeepIsNotBlamedOnAnyone(t *testing.T) {
	t.Parallel()
	w, acme, api, web := rulesetWorld(t, simulator.Team)
	received := receiveNotifications(w)
	w.Set("SECRETS_DIR", filepath.Dir(w.File("secrets/NPM", registrySecret)))
	w.Policy(rulesetPolicy("repos: {topics: [prod]}", "actions: {repos: {topics: [prod]}}",
		"registries: [{"+registryNPM+", visibility: selected, repos: {topics: [prod]}}]")).Converge()
	s := w.Serve()
	w.Idle()

	joined := acme.AddRepo("joined", simulator.RepoSpec{Topics: []string{"prod"}})
	w.Idle()
	w.File("secrets/NPM", "rotated")
	s.Reload()
	registryAwait(w, acme, registryLine(registryURL, "rotated", api, web, joined))
	w.Idle()
	writes, err := w.Store().Writes(t.Context(), store.Filter{Limit: 4})
	must(t, err)
	for _, write := range writes {
		if write.Reason != "upkeep" || write.Cause.Actor != "" {
			t.Errorf("%s of %s is for %s, caused by %q", write.ID, write.Control, write.Reason, write.Cause.Actor)
		}
	}
	wantNoText(t, w.Run("history").Want(0, "upkeep").Stdout, "repair")
	if drifts := evidenceOf(w).Drifts; len(drifts) > 0 {
		t.Errorf("the evidence has the drifts %+v", drifts)
	}
	_, metrics := s.Get("/metrics")
	wantText(t, metrics, `plumbline_writes_total{reason="upkeep",result="applied"} 4`)

	t.Log("an edit of the same list by hand is still a repair")
	w.Silently(func() {
		w.As("mallory").Put(acme.Ruleset("main").Path, map[string]any{"conditions": map[string]any{
			"ref_name": acme.Ruleset("main").Conditions["ref_name"], "repository_id": map[string]any{"repository_ids": []int64{api.ID}},
		}})
	})
	w.Poll(acme)

	t.Log("each repository that leaves the selection is posted")
	web.SetTopics()
	w.Await("the hold", func() bool { return strings.Contains(received.String(), "web left the selection") })
	joined.SetTopics()
	w.Await("the second hold", func() bool { return strings.Contains(received.String(), "joined, web left the selection") })
	if text := received.String(); strings.Count(text, "Repaired") != 1 || !strings.Contains(text, "Repaired `ruleset/main`") {
		t.Errorf("want one repair, of the ruleset:\n%s", text)
	}
}
