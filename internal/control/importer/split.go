package importer

import (
	"fmt"

	"github.com/plumbline-app/plumbline/policy"
)

const (
	// maxOneFile is the size above which an org's policy is written in several files, and fileSize is what they aim for.
	maxOneFile = 32 << 10
	fileSize   = 128 << 10
	// maxSplitBytes keeps all the files together within the number of values that a policy may have.
	maxSplitBytes = 2 * policy.MaxFileBytes
)

// split renders the policy as an entry file that includes a file for each section and override, or several for a long one.
func (d *Draft) split(orgs []string, comment string) (entry []byte, included map[string][]byte, err error) {
	var stems []string
	controls := map[string][]Control{}
	for _, c := range d.inOrder() {
		if controls[c.fileStem()] == nil {
			stems = append(stems, c.fileStem())
		}
		controls[c.fileStem()] = append(controls[c.fileStem()], c)
	}
	included = map[string][]byte{}
	var names []any
	for _, stem := range stems {
		texts, err := renderControls(controls[stem], fileSize)
		if err != nil {
			return nil, nil, err
		}
		for i, text := range texts {
			name := stem + ".yml"
			if len(texts) > 1 {
				// Files are joined in path order, and the order of some controls matters.
				name = fmt.Sprintf("%s-%02d.yml", stem, i+1)
			}
			included[name], names = text, append(names, name)
		}
	}
	entry, err = renderHead(orgs, comment, names)
	return entry, included, err
}

// fileStem returns the path of the file that holds the control in a split policy, without its ending.
func (c Control) fileStem() string {
	switch len(c.orgs) {
	case 0:
		return "controls/" + c.Section
	case 1:
		return "orgs/" + c.orgs[0] + "/overrides"
	}
	return "overrides"
}
