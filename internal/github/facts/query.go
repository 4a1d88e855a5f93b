package facts

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/github"
)

// query asks for the same selections in several repositories. In the answer they go by their index: r0, r1 and so on
// for the repositories, and s0, s1 and so on for the selections.
type query struct {
	org        string
	repos      []Ref
	selections []Selection
	text       strings.Builder
	// parts has, for each line of the text, what to leave out if the server does not know that line.
	parts []string
}

// answer has the fields of each repository. A repository that GitHub did not show is nil.
type answer map[string]map[string]json.RawMessage

func repoAlias(i int) string      { return fmt.Sprint("r", i) }
func selectionAlias(i int) string { return fmt.Sprint("s", i) }

// newQuery leaves out the selections and the inline fragments that are dropped.
func newQuery(org string, repos []Ref, selections []Selection, isDropped func(part string) bool) *query {
	q := &query{org: org, repos: repos}
	q.selections = slices.DeleteFunc(slices.Clone(selections), func(s Selection) bool { return isDropped(string(s)) })
	var variables, fields strings.Builder
	for i := range repos {
		fmt.Fprintf(&variables, ", $%s: String!", repoAlias(i))
		fmt.Fprintf(&fields, " %[1]s: repository(owner: $org, name: $%[1]s) { ...facts }", repoAlias(i))
	}
	q.addLine("", "query Repositories($org: String!"+variables.String()+") {"+fields.String()+" }")
	q.addLine("", "fragment facts on Repository { databaseId nameWithOwner")
	for i, selection := range q.selections {
		alias := selectionAlias(i) + ": "
		for line := range strings.Lines(strings.TrimSpace(string(selection))) {
			line = strings.TrimSpace(line)
			isFragment := strings.HasPrefix(line, "... on ") && strings.Count(line, "{") == strings.Count(line, "}")
			if !isFragment {
				q.addLine(string(selection), alias+line)
			} else if !isDropped(line) {
				q.addLine(line, line)
			}
			alias = ""
		}
	}
	q.addLine("", "}")
	return q
}

func (q *query) addLine(part, line string) {
	q.text.WriteString(line + "\n")
	q.parts = append(q.parts, part)
}

func (q *query) variables() map[string]any {
	variables := map[string]any{"org": q.org}
	for i, repo := range q.repos {
		variables[repoAlias(i)] = repo.Name
	}
	return variables
}

// unknownParts returns the parts for whose sake the server refused the whole query.
func (q *query) unknownParts(problems []github.QueryProblem) (parts []string) {
	for _, problem := range problems {
		for _, at := range problem.Locations {
			if at.Line >= 1 && at.Line <= len(q.parts) && q.parts[at.Line-1] != "" {
				parts = append(parts, q.parts[at.Line-1])
			}
		}
	}
	return parts
}

// failures has the places in an answer that an error names. A repository's own error has no selection.
type failures map[[2]string]bool

// failuresOf is false if an error names no place, so that none of the data can be trusted.
func failuresOf(problems []github.QueryProblem) (failures, bool) {
	failed := failures{}
	for _, problem := range problems {
		var place [2]string
		for i := range min(len(place), len(problem.Path)) {
			place[i], _ = problem.Path[i].(string)
		}
		if place[0] == "" {
			return nil, false
		}
		failed[place] = true
	}
	return failed, true
}

// refused returns the selections that failed in some repository and were shown in none.
func (q *query) refused(data answer, failed failures) (parts []string) {
	for i, selection := range q.selections {
		var fails, works bool
		for j := range q.repos {
			failsHere := failed[[2]string{repoAlias(j), selectionAlias(i)}]
			fails, works = fails || failsHere, works || !failsHere && data[repoAlias(j)] != nil
		}
		if fails && !works {
			parts = append(parts, string(selection))
		}
	}
	return parts
}

// collect adds to shown what the answer has of each repository. It skips one whose name now leads to another, and one
// that has been renamed or moved, since GitHub follows the old name.
func (q *query) collect(data answer, failed failures, shown map[int64]Repo) {
	for j, ref := range q.repos {
		fields := data[repoAlias(j)]
		var name string
		if json.Unmarshal(fields["nameWithOwner"], &name) != nil || !strings.EqualFold(name, q.org+"/"+ref.Name) ||
			string(fields["databaseId"]) != fmt.Sprint(ref.ID) || failed[[2]string{repoAlias(j)}] {
			continue
		}
		repo := Repo{}
		for i, selection := range q.selections {
			value := fields[selectionAlias(i)]
			if value != nil && string(value) != "null" && !failed[[2]string{repoAlias(j), selectionAlias(i)}] {
				repo[selection] = value
			}
		}
		shown[ref.ID] = repo
	}
}
