package review

import (
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/policy"
)

// lostInASquash warns of the removed controls that only an earlier commit keeps from being deleted. Nobody knows yet how the
// pull request will be merged, and the preview assumes that its commits are kept.
func lostInASquash(org string, lastModes map[string]policy.Mode) (cautions []caution) {
	for _, id := range slices.Sorted(maps.Keys(lastModes)) {
		if mode := lastModes[id]; !mode.Writes() {
			cautions = append(cautions, caution{org: org, subject: id, message: fmt.Sprintf(
				"It stays on GitHub, because an earlier commit has it in `%s` mode. "+
					"Do not squash: without that commit it is deleted.", mode)})
		}
	}
	return cautions
}
