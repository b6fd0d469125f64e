package rpc

import (
	"math/rand/v2"
	"testing"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
)

func sampleBatches(t testing.TB) (samples [][]byte) {
	for _, m := range []proto.Message{
		&pb.PipelineRequest{Calls: []*pb.Call{
			{RequestId: 300, Transaction: &pb.Transaction{Encoded: []byte("code"), Id: []byte("id"), CrossShardTxn: 2,
				Session: &pb.Session{Id: []byte("session"), Slot: 1 << 31, Sequence: 1 << 60}}},
			{Transaction: &pb.Transaction{Script: "get a", Session: &pb.Session{}}},
			{},
		}},
		&pb.PipelineResponse{Replies: []*pb.Reply{
			{RequestId: 1, Result: &pb.Result{Timestamp: 1 << 62, Epoch: 700, Position: 3}},
			{RequestId: 2, Result: &pb.Result{Reads: []*pb.Read{{Key: []byte("k")}}, Timestamp: 5}},
			{RequestId: 3, Error: &pb.Error{Reason: "Overloaded"}},
			{Result: &pb.Result{}},
		}},
	} {
		data, err := proto.Marshal(m)
		if err != nil {
			t.Fatal(err)
		}
		samples = append(samples, data)
	}
	return samples
}

// The same receivers serve every input, as they do on a stream.
var calls, replies = new(Calls), new(Replies)

// receive decodes requests as the server does, and replies as the client does.
func receive(data []byte, into proto.Message) error {
	if into != calls {
		return Codec().Unmarshal(mem.BufferSlice{mem.SliceBuffer(data)}, into)
	}
	// It has to get through any input without a panic.
	_, _ = Footprint(data, into)
	return Unmarshal(data, into)
}

func wantSameAsProtobuf(t *testing.T, data []byte) {
	for into, got := range map[proto.Message]proto.Message{calls: &calls.PipelineRequest, replies: &replies.PipelineResponse} {
		want := got.ProtoReflect().New().Interface()
		wantErr, err := proto.Unmarshal(data, want), receive(data, into)
		if (err == nil) != (wantErr == nil) || err == nil && !proto.Equal(got, want) {
			t.Fatalf("%x gives %v, %v; want %v, %v", data, got, err, want, wantErr)
		}
	}
}

func TestCodecReadsWhatProtobufReads(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, sample := range sampleBatches(t) {
		for n := range 20_000 {
			data := append([]byte(nil), sample...)
			for range n % 3 {
				data[random.IntN(len(data))] = byte(random.IntN(256) >> random.IntN(4))
			}
			wantSameAsProtobuf(t, data[:len(data)-n%5/4*random.IntN(len(data))])
		}
	}
}

func FuzzCodec(f *testing.F) {
	for _, sample := range sampleBatches(f) {
		f.Add(sample)
	}
	f.Fuzz(wantSameAsProtobuf)
}
