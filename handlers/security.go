package handlers

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/store"
)

// securityChanged leaves out echoes, of which attaching one configuration can bring thousands.
func securityChanged(e *event) []store.WorkItem {
	if e.echo {
		return nil
	}
	return repositoryChanged(e)
}

// changedFeatures names the security settings that an event tells of, so that its sender is blamed for no other.
func changedFeatures(payload []byte) string {
	type features struct {
		ByName map[string]struct{ Status string } `json:"security_and_analysis"`
	}
	var e struct {
		Changes    struct{ From features }
		Repository features
	}
	// An event for one repository is far smaller, so a larger one is not worth taking apart.
	if len(payload) > 1<<20 || json.Unmarshal(payload, &e) != nil {
		return ""
	}
	var paths []string
	for name, was := range e.Changes.From.ByName {
		if was != e.Repository.ByName[name] {
			paths = append(paths, "security_and_analysis."+name+".status")
		}
	}
	slices.Sort(paths)
	fields := strings.Join(paths, " ")
	if checkName("changes", fields) != nil {
		return ""
	}
	return fields
}
