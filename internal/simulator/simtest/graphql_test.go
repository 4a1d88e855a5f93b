package simtest

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestTheSchemaCatchesWhatBreaksIt(t *testing.T) {
	t.Parallel()
	testenv.Data(t, "graphql")
	const query = `query($id: ID!) { node(id: $id) { ... on Repository { name visibility } } }`
	id := map[string]any{"id": "R_1"}
	node := func(fields string) string { return `{"data":{"node":{` + fields + `}}}` }
	for finding, test := range map[string]struct {
		query     string
		variables map[string]any
		answer    string
	}{
		"":                                {query, id, node(`"name":"web","visibility":"PUBLIC"`)},
		`Cannot query field "colour"`:     {strings.Replace(query, "name", "colour", 1), id, ""},
		"the variables":                   {query, nil, ""},
		"visibility is missing":           {query, id, node(`"name":"web"`)},
		"url was not asked":               {query, id, node(`"name":"web","visibility":"PUBLIC","url":""`)},
		"not of the type String!":         {query, id, node(`"name":null,"visibility":"PUBLIC"`)},
		"public is not of the type":       {query, id, node(`"name":"web","visibility":"public"`)},
		"neither data nor errors":         {query, id, `{}`},
		"the simulator lacks a resolver ": {query, id, `{"errors":[{"extensions":{"code":"undefinedField"}}]}`},
	} {
		body, _ := json.Marshal(map[string]any{"query": test.query, "variables": test.variables})
		err := checkGraphQL(simulator.Exchange{Request: simulator.Request{Body: body, Status: 200}, Answer: []byte(test.answer)})
		if (err == nil) != (finding == "") || err != nil && !strings.Contains(err.Error(), finding) {
			t.Errorf("got %v, want %q", err, finding)
		}
	}
}
