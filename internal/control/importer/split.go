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

// split renders the policy as an entry file that includes a file for each section, or several for a long one.
func (d *Draft) split(org, comment string) (entry []byte, included map[string][]byte, err error) {
	included = map[string][]byte{}
	var names []any
	for _, section := range policy.Keys().Fields {
		var texts [][]byte
		for _, c := range d.in(section.Name) {
			text, err := renderControl(section, c)
			if err != nil {
				return nil, nil, err
			}
			if len(texts) == 0 || len(texts[len(texts)-1])+len(text) >= fileSize {
				texts = append(texts, append([]byte(section.Name+":\n"), text...))
			} else {
				texts[len(texts)-1] = append(append(texts[len(texts)-1], '\n'), text...)
			}
		}
		for i, text := range texts {
			name := fmt.Sprintf("controls/%s.yml", section.Name)
			if len(texts) > 1 {
				// Files are joined in path order, and the order of some controls matters.
				name = fmt.Sprintf("controls/%s-%02d.yml", section.Name, i+1)
			}
			included[name], names = text, append(names, name)
		}
	}
	entry, err = renderHead(org, comment, names)
	return entry, included, err
}
