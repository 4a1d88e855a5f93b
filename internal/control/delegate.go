package control

import (
	"encoding/json"
	"io/fs"

	"github.com/plumbline-app/plumbline/policy"
)

// Delegable is the kind whose controls an org may add in a repository of its own, if the central policy lets it.
type Delegable interface {
	// Plural is what messages call the kind's controls.
	Plural() string
	// LoadOwn reads an org's own plumbline.yml.
	LoadOwn(files fs.FS) (OwnPolicy, policy.Problems)
	// DecodeOwn reads an OwnPolicy that was stored as JSON. It is empty if nothing was stored.
	DecodeOwn(stored json.RawMessage) (OwnPolicy, error)
}

// OwnPolicy is what an org's own repository declares.
type OwnPolicy interface {
	Controls() []OwnControl
	// Explain returns the values of one of them, as [policy.Policy.Explain] does, but without their lines.
	Explain(id string) []policy.Origin
	// AddTo returns a copy of the central policy with the org's own controls added, and the ids of those. It leaves out
	// any whose name the central policy uses, or whose id is taken. None gets a higher mode than the central policy's.
	AddTo(central *policy.Org, isTaken func(id string) bool) (merged *policy.Org, ids []string)
}

// OwnControl is one entry of an [OwnPolicy].
type OwnControl struct {
	ID, Name string
	Mode     policy.Mode
}

// Delegable returns the kind that an org's own repository declares.
func (x *Index) Delegable() Delegable {
	for _, driver := range x.All {
		if kind, is := As[Delegable](driver); is {
			return kind
		}
	}
	panic("no kind can be delegated")
}
