package approval

import (
	"encoding/json"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestAnApprovalThatAnEarlierReleaseStoredStillCounts(t *testing.T) {
	db, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "plumbline.db"))
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	released := json.RawMessage(`{"by": "olive", "rollouts": {"a": "v2"}, "plan": {
		"changes": [
			{"control": "a", "repo_id": 1, "action": "update", "part": "x", "mode": "enforce"},
			{"control": "a", "repo_id": 2, "action": "update", "mode": "enforce", "interim": true},
			{"control": "b", "action": "update", "mode": "report"}],
		"findings": [{"control": "c", "status": "held"}]}}`)
	err = db.Update(t.Context(), func(tx *store.Tx) error {
		return store.Note[json.RawMessage]("consent/line").Put(t.Context(), tx, 1, released)
	})
	if err != nil {
		t.Fatal(err)
	}
	want := Approval{
		Changes: []Change{{"a", 1, change("a", 1, "x", "").Digest()}}, Holds: map[string]bool{"c": true},
		Revokes: map[string]bool{}, By: "olive", Releases: rollout.Versions{"a": "v2"},
	}
	if got, err := Get(t.Context(), db.Queries, 1, "line"); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}
