package handlers

import (
	"encoding/json"
	"reflect"
	"testing"

	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestAKindsEventChecksTheSmallestPlace(t *testing.T) {
	t.Parallel()
	const (
		inOrg    = `"organization": {"id": 1}`
		inRepo   = `"repository": {"id": 2, "owner": {"id": 1}}`
		scanning = `"changes": {"from": {"security_and_analysis": {"secret_scanning": {"status": "enabled"}}}}`
	)
	reread := work.Repo(1, 2)
	reread.Cause.Fields = "security_and_analysis.secret_scanning.status"
	only := func(item store.WorkItem) []store.WorkItem { return []store.WorkItem{item} }
	subscriptions := subscriptionsOf(kinds.All(kinds.Options{}))
	for _, c := range []struct {
		event, payload string
		want           []store.WorkItem
	}{
		{"repository_ruleset", inRepo + `, "repository_ruleset": {"id": 7}`, only(work.Check(1, 2, "ruleset", "7"))},
		{
			"repository_ruleset", inRepo + `, "repository_ruleset": {"id": 7, "source_type": "Organization"}`,
			only(work.Check(1, 0, "ruleset", "7")),
		},
		{"team", inOrg + `, "action": "deleted"`, only(work.Check(1, 0, "team", ""))},
		{"team", inRepo + `, "action": "added_to_repository"`, nil},
		{"member", inRepo + `, "member": {"login": "carl"}`, only(work.Check(1, 2, "access", "carl"))},
		{"custom_property", inOrg, only(work.Check(1, 0, "property", ""))},
		{"release", inRepo, only(work.Check(1, 2, "attestations", ""))},
		{"release", `"action": "published"`, nil},
		{"security_and_analysis", inRepo + ", " + scanning, only(reread)},
	} {
		var e event
		payload := []byte("{" + c.payload + "}")
		if err := json.Unmarshal(payload, &e); err != nil {
			t.Fatal(err)
		}
		subscription := subscriptions[c.event][0]
		e.payload = payload
		if got, err := subscription.route(&e); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s %s: got %+v (%v), want %+v", c.event, payload, got, err, c.want)
		}
		e.echo = true
		if got, _ := subscription.route(&e); got != nil {
			t.Errorf("%s %s: the App's own event causes %+v", c.event, payload, got)
		}
	}
}
