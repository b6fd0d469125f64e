package server

import (
	"encoding/binary"
	"errors"
	"io"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/ordaindb/ordain/internal/frontend/rpc"
)

// framedStream is gRPC's own stream. RecvMsg takes in a whole message before it
// shows its size, so a thousand calls at once would hold 8 MiB each. This reads
// the size first. It is not part of gRPC's promised API: without it, a message
// takes its capacity only once it has arrived.
type framedStream interface {
	RecvCompress() string
	ReadMessageHeader(header []byte) error
	Read(size int) (mem.BufferSlice, error)
}

// declinedError is the status for a request that the server chose not to decode.
// Nothing in it was begun, and the stream can still send.
type declinedError struct{ error }

func (e declinedError) GRPCStatus() *status.Status { return status.Convert(e.error) }

func (e declinedError) Unwrap() error { return e.error }

var errManyRequests = status.Error(codes.Internal, "the method takes exactly one request")

// RecvMsg decodes the next request, which holds its capacity until the one after.
func (s *callStream) RecvMsg(m any) error {
	s.lease.shrink(forRequest, 0)
	data, err := s.receive()
	if err != nil {
		return err
	}
	if s.revoked() {
		return declinedError{errRevoked}
	}
	footprint, err := rpc.Footprint(data, m.(proto.Message))
	if err != nil {
		return declinedError{rpc.EncodeStatus(err)}
	}
	if err := s.lease.hold(forRequest, int64(len(data))+footprint); err != nil {
		return declinedError{err}
	}
	if err := rpc.Unmarshal(data, m.(proto.Message)); err != nil {
		return status.Errorf(codes.Internal, "the request is not a valid message: %v", err)
	}
	s.lease.shrink(forRequest, footprint)
	return nil
}

// receive returns the bytes of the next request.
func (s *callStream) receive() (rpc.Raw, error) {
	framed, ok := grpc.ServerTransportStreamFromContext(s.ctx).(framedStream)
	if !ok || framed.RecvCompress() != "" {
		var data rpc.Raw
		err := s.ServerStream.RecvMsg(&data)
		return data, err
	}
	size, err := readSize(framed)
	if errors.Is(err, io.EOF) && s.oneRequest {
		return nil, errManyRequests
	} else if err != nil {
		return nil, err
	}
	if size <= smallSize/2 {
		return s.readBody(framed, size)
	}
	// It arrives in pieces, and is then copied into one.
	if err := s.lease.hold(forRequest, 2*int64(size)); err != nil {
		return nil, declinedError{err}
	}
	var data rpc.Raw
	if err := s.lease.await(stalledAfter, func() (err error) {
		data, err = s.readBody(framed, size)
		return err
	}); err != nil {
		return nil, err
	}
	return data, nil
}

// readSize reads what precedes a message: a flag for compression, and its size.
func readSize(framed framedStream) (int, error) {
	var header [5]byte
	if err := framed.ReadMessageHeader(header[:]); err != nil {
		return 0, err
	}
	size := binary.BigEndian.Uint32(header[1:])
	switch {
	case header[0] != 0:
		return 0, status.Error(codes.Internal, "the request is compressed, and the call names no encoding")
	case size > maxRequestSize:
		return 0, status.Errorf(codes.ResourceExhausted, "grpc: received message larger than max (%d vs. %d)", size, maxRequestSize)
	}
	return int(size), nil
}

func (s *callStream) readBody(framed framedStream, size int) (rpc.Raw, error) {
	pieces, err := framed.Read(size)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, status.Error(codes.Internal, "the stream ended within a request")
	} else if err != nil {
		return nil, err
	}
	defer pieces.Free()
	if s.oneRequest {
		if _, err := readSize(framed); err == nil {
			return nil, errManyRequests
		} else if !errors.Is(err, io.EOF) {
			return nil, err
		}
	}
	if s.oneRequest || size > smallSize {
		return pieces.Materialize(), nil
	}
	if cap(s.spare) < size {
		s.spare = make([]byte, min(2*size, smallSize))
	}
	return s.spare[:pieces.CopyTo(s.spare[:size])], nil
}
